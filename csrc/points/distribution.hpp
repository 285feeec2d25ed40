// All that is believed of one point's value.
//
// The value is a rising function of a standard normal score, straight between knots that are half
// a score apart. Where the function is flat, one value has a chance of its own: the last reading, a
// floor or a ceiling. Scores that go together, as the filter says, give values that do.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "kernels/kernels.hpp"
#include "model/range.hpp"
#include "points/nature.hpp"

namespace edgecore {

inline constexpr int kMiddleKnot = kKnots / 2;
using Knots = std::array<double, kKnots>;

constexpr double knot_score(int knot) { return (knot - kMiddleKnot) * kKnotSpacing; }

// Each knot's weight in a mean.
inline constexpr Knots kKnotWeights{0.003244, 0.009729, 0.028659, 0.066385, 0.120945,
                                    0.173329, 0.195418, 0.173329, 0.120945, 0.066385,
                                    0.028659, 0.009729, 0.003244};

// Beyond the outer knots it goes straight on.
inline double along_knots(const Knots& knots, double score) {
  const double place = score / kKnotSpacing + kMiddleKnot;
  const int knot = static_cast<int>(std::clamp<double>(place, 0, kKnots - 2));
  return knots[knot] + (place - knot) * (knots[knot + 1] - knots[knot]);
}

struct Distribution {
  static constexpr double kNever = 40;  // a score

  static constexpr double kSureScore = 1.6449;
  static constexpr double kSureTail = 0.05;  // beyond it

  // Call when the knots have been written.
  void take_moments();

  [[nodiscard]] double at(double score) const {
    return std::clamp(along_knots(knots, score), knots.front(), knots.back());
  }
  [[nodiscard]] double median() const { return knots[kMiddleKnot]; }
  // The scores at which the value, rounded to its step, lies in `range`, ends included.
  [[nodiscard]] Range scores_within(Range range) const;
  [[nodiscard]] double rounded(double value) const {
    return step > 0 ? last + step * std::round((value - last) / step) : value;
  }
  // The value that is shown for a counter or a state; otherwise `estimate`.
  [[nodiscard]] double shown(double estimate) const {
    return nature == Nature::kLevel ? estimate : last;
  }
  // The mean, unless one value has nearly all the chance: then the rare others are no estimate.
  [[nodiscard]] double expected() const {
    return at(-kSureScore) == at(kSureScore) ? median() : mean;
  }
  [[nodiscard]] double mean_distance(double from) const;
  // For the value in another unit. The factor must be above 0.
  [[nodiscard]] Distribution converted(double factor, double offset) const;

  Knots knots{};
  double last = 0;   // the last reading
  double step = 0;   // the values are `last` plus whole steps; 0 if they can be any
  double offer = 0;  // the median less `last`, before calibration
  double mean = 0;
  double variance = 0;
  Nature nature = Nature::kLevel;
};

}  // namespace edgecore
