// The one stage that calibrates while a site runs, for one kind of point.
//
// Each reading is ranked in the distribution that stood before it came. One outside the middle 50%
// or 90% widens that part, and one inside narrows it: adaptive conformal inference (Gibbs and
// Candès, 2021). It sees only the points that are polled, and cannot move a bound.
#pragma once

#include <array>

#include "points/distribution.hpp"

namespace edgecore {

struct Calibration {
  void add(const Distribution& expected, double reading);
  // The score, in an uncalibrated distribution, that each knot is to be taken from.
  [[nodiscard]] Knots scores() const;

  std::array<double, 2> stretches{};  // logarithms of factors on those two parts' scores
};

}  // namespace edgecore
