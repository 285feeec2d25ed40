// The one stage that calibrates while a site runs, for one kind of point.
//
// Each reading is ranked in the distribution that stood before it came. One outside the middle 50%
// or 90% widens that part, and one inside narrows it: adaptive conformal inference (Gibbs and
// Candès, 2021). The median's move from the last reading shrinks while more than half of the
// readings fall short of it. It sees only the points that are polled, and cannot move a bound.
#pragma once

#include <array>

#include "points/distribution.hpp"

namespace edgecore {

struct Calibration {
  void add(const Distribution& expected, double reading);
  // The score, in an uncalibrated distribution, that each knot is to be taken from.
  [[nodiscard]] Knots scores() const;

  // The share of a median's move that is kept, from 0 to 1.
  [[nodiscard]] double kept_share() const { return 1 - std::clamp(shortfall, 0.0, 1.0); }

  double shortfall = 0;  // the share of the medians' moves that does not come true
  double readings = 0;
  std::array<double, 2> stretches{};  // logarithms of factors on those two parts' scores
};

}  // namespace edgecore
