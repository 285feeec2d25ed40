// The change of scale that makes a skewed quantity Gaussian.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "kernels/kernels.hpp"

namespace edgecore {

// The model is Gaussian in w = scale · asinh((y − origin) / scale). A scale of 0 means w = y.
struct Warp {
  double origin = 0;
  double scale = 0;
  // Where the quantity stops. All that the Gaussian has beyond one of these counts as on it.
  double floor = -std::numeric_limits<double>::infinity();
  double ceiling = std::numeric_limits<double>::infinity();

  // An end that no reading can reach is none.
  void set_limits(double low, double high) {
    floor = low < high && low > -1e99 ? low : Warp{}.floor;
    ceiling = low < high && high < 1e99 ? high : Warp{}.ceiling;
  }

  bool operator==(const Warp&) const = default;
  [[nodiscard]] bool active() const { return scale > 0; }
  [[nodiscard]] double forward(double value) const {
    return active() ? scale * std::asinh((value - origin) / scale) : value;
  }
  // The argument of the inverse's sinh, bounded so that nothing overflows.
  [[nodiscard]] double angle(double warped) const {
    return std::clamp<double>(warped / scale, -kLargestSinhArgument, kLargestSinhArgument);
  }
  [[nodiscard]] double inverse(double warped) const {
    return limited(active() ? origin + scale * std::sinh(angle(warped)) : warped);
  }
  [[nodiscard]] double limited(double value) const { return std::clamp(value, floor, ceiling); }
  // Of `forward`.
  [[nodiscard]] double slope(double value) const {
    return active() ? 1 / std::hypot(1.0, (value - origin) / scale) : 1;
  }
};

}  // namespace edgecore
