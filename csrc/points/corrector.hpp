// The network that corrects the filter. It runs outside the core.
//
// From a point's features it gives, with s the point's scale:
//   median = last reading + Σ max(outputs[i], 0) / 3 · shift i + outputs[kFreeShift] / 2 · s
//   the distance from knot k to knot k + 1 = s · 2^(3 · outputs[kFirstRise + k] − 2)
//   the mean correlation of its error with the others of its kind =
//     1 / (1 + exp(−odds)). The odds differ between moments: they are normal, with the mean
//     1.5 · outputs[kCorrelation] and the deviation 2^(outputs[kOddsDeviation] / 2)
//   what a poll of it is worth = that of a random walk with its error · 2^outputs[kWorth]
//   the scores up to which it is on its low bound, and below its last reading, and those from which
//   it is above its last reading, and on its high bound = outputs[kFirstEdge + 0 to 3]
#pragma once

#include <span>

#include "points/distribution.hpp"
#include "points/past.hpp"

namespace edgecore {

inline constexpr int kFreeShift = kShifts;
inline constexpr int kFirstRise = kFreeShift + 1;
inline constexpr int kFirstEdge = kFirstRise + kKnots - 1;
inline constexpr int kCorrelation = kFirstEdge + 4;
inline constexpr int kOddsDeviation = kCorrelation + 1;
inline constexpr int kWorth = kOddsDeviation + 1;
inline constexpr int kPointOutputs = kWorth + 1;

class Corrector {
 public:
  virtual ~Corrector() = default;
  // Both have a row for each of the site's points. It may be called from several threads at once.
  virtual void run(std::span<const float> features, std::span<float> outputs) = 0;
};

}  // namespace edgecore
