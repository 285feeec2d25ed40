#include "points/calibration.hpp"

#include "math/matrix.hpp"
#include "math/normal.hpp"
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

// The knots whose shifts are tracked, and the chance to be below each.
constexpr std::array kTrackedKnots{1, 3, 5, 6, 7, 9, 11};
constexpr std::array kChances{0.00621, 0.06681, 0.30854, 0.5, 0.69146, 0.93319, 0.99379};
// The normal density there, which turns a chance into a score. The outer ones are more than
// that, or one rare reading would move its knot far.
constexpr std::array kDensities{0.04, 0.1295, 0.3521, 0.3989, 0.3521, 0.1295, 0.04};

constexpr double kLargestError = 20;  // in deviations
constexpr double kSkewPrior = 0.5;    // that all of it comes true; some 50 readings outweigh it

double bounded(double shift) {
  const double largest = learning_tuning().largest_shift;
  return std::clamp(shift, -largest, largest);
}

// A value with a chance of its own has a whole range of ranks, and counts for each.
double share_below(Range ranks, double chance) {
  if (ranks.high - ranks.low <= 1e-9) {
    return static_cast<double>(ranks.low <= chance);
  }
  return std::clamp((chance - ranks.low) / (ranks.high - ranks.low), 0.0, 1.0);
}

}  // namespace

void Calibration::add(const Distribution& expected, double reading) {
  const auto [low, high] = expected.scores_within({reading, reading});
  const Range ranks{normal_cdf(low), normal_cdf(high)};
  // The ranks before calibration. On a floor a shift does not move its quantile, and would wind up
  // without end if it were judged by where that lies.
  const Knots shifted = scores();
  const auto plain_rank = [&](double score) {
    return normal_cdf(std::abs(score) < Distribution::kNever ? along_knots(shifted, score) : score);
  };
  const Range plain_ranks{plain_rank(low), plain_rank(high)};
  const LearningTuning& tuning = learning_tuning();
  const double rate = 1 / std::min(tuning.first_calibration_memory + std::abs(++readings),
                                   tuning.calibration_memory);
  for (int i = 0; i < size_of(shifts); ++i) {
    const double level = normal_cdf(knot_score(kTrackedKnots[i]) + shifts[i]);
    const double excess = share_below(plain_ranks, level) - kChances[i];
    shifts[i] = bounded(shifts[i] - rate * excess / kDensities[i]);
  }
  const double move =
      expected.offer / (std::abs(expected.offer) + std::sqrt(expected.variance) + 1e-200);
  const double falls_short = share_below(ranks, 0.5) - 0.5;
  shortfall = std::clamp(shortfall + tuning.move_rate * move * falls_short, 0.0, 1.0);
  const double deviation = std::sqrt(expected.variance) + 1e-200;
  const double skew = (expected.mean - expected.median()) / deviation;
  const double error = (reading - expected.median()) / deviation;
  const double kept = 1 - 1 / tuning.calibration_memory;
  skew_overlap = kept * skew_overlap + skew * std::clamp(error, -kLargestError, kLargestError);
  skew_length = kept * skew_length + square(skew);
}

double Calibration::kept_skew() const {
  return std::clamp((skew_overlap + kSkewPrior) / (std::abs(skew_length) + kSkewPrior), 0.0, 1.0);
}

Knots Calibration::scores() const {
  Knots found{};
  for (int k = 0, i = 0; k < kKnots; ++k) {
    i += static_cast<int>(i + 2 < size_of(shifts) && k > kTrackedKnots[i + 1]);
    const double share =
        static_cast<double>(k - kTrackedKnots[i]) / (kTrackedKnots[i + 1] - kTrackedKnots[i]);
    found[k] =
        knot_score(k) + bounded(std::lerp(shifts[i], shifts[i + 1], std::clamp(share, 0.0, 1.0)));
  }
  std::ranges::sort(found);
  return found;
}

}  // namespace edgecore
