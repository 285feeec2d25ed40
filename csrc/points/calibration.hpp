// The one stage that calibrates while a site runs, for one kind of point.
//
// Each reading is ranked in the distribution that stood before it came. Seven quantiles each move a
// little towards it, so that in the long run each has its stated share of the readings below it:
// quantile tracking (Angelopoulos, Candès and Tibshirani, 2023). The far ones matter to a sum,
// which gathers its members' rare errors. The median's move from the last reading shrinks while
// more than half of the readings fall short of it, and the mean keeps as much of its distance from
// the median as has come true. It sees only the points that are polled, and
// cannot move a bound.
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
  // The same for the mean's distance from the median, which rare events make up.
  [[nodiscard]] double kept_skew() const;

  double shortfall = 0;  // the share of the medians' moves that does not come true
  double readings = 0;
  std::array<double, 7> shifts{};  // of those quantiles' scores
  double skew_overlap = 0;         // over `skew_length`, the share of that distance that comes true
  double skew_length = 0;
};

}  // namespace edgecore
