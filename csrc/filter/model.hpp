// The linear Gaussian model of a site: M states, N sensors and K quantities.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "math/linear_map.hpp"

namespace edgecore {

// The model is Gaussian in w = scale · asinh((y − origin) / scale). A scale of 0 means w = y.
struct Warp {
  double origin = 0;
  double scale = 0;

  [[nodiscard]] bool active() const { return scale > 0; }
  [[nodiscard]] double forward(double value) const {
    return active() ? scale * std::asinh((value - origin) / scale) : value;
  }
  // The argument of the inverse's sinh, bounded so that nothing overflows.
  [[nodiscard]] double angle(double warped) const {
    return std::clamp<double>(warped / scale, -kLargestSinhArgument, kLargestSinhArgument);
  }
  [[nodiscard]] double inverse(double warped) const {
    return active() ? origin + scale * std::sinh(angle(warped)) : warped;
  }
};

struct Dynamics {
  LinearMap transition;  // M×M
  Matrix<double> noise;  // M×M
};

struct Model {
  std::vector<Dynamics> dynamics;    // the step into slot t uses entry t mod size
  LinearMap observation;             // N×M
  LinearMap readout;                 // K×M
  std::vector<double> sensor_noise;  // N variances
  std::vector<double> loss;          // N chances
  Array<double> mean;                // M, before slot 0
  Matrix<double> covariance;         // M×M, before slot 0
  Matrix<double> baseline;  // rows of M, added to the state: a level, then cos and sin per harmonic
  Warp warp;
  double step = 0;           // seconds a slot
  double earlier_noise = 0;  // the largest variance in any process noise that has been replaced

  [[nodiscard]] int states() const { return mean.size(); }
  [[nodiscard]] int sensors() const { return observation.rows(); }
  [[nodiscard]] int quantities() const { return readout.rows(); }

  [[nodiscard]] const Dynamics& dynamics_into(std::int64_t slot) const {
    return dynamics.size() == 1 ? dynamics[0] : dynamics[slot % size_of(dynamics)];
  }

  // A standard deviation typical of the model. Single precision works in multiples of it.
  [[nodiscard]] double unit() const;

  // out = state + level + the daily cycle at `time` (Unix seconds)
  void add_baseline(const double* state, double time, double* out) const;

  // Throws unless the shapes agree, so that the hot path need not check.
  void validate() const;
};

}  // namespace edgecore
