#include "points/calibration.hpp"

#include "math/matrix.hpp"
#include "math/normal.hpp"
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr std::array kShares{0.5, 0.9};
constexpr std::array kEdges{0.6745, 1.6449};  // their scores
constexpr double kLastScore = knot_score(kKnots - 1);

double bounded(double stretch) {
  const double largest = learning_tuning().largest_stretch;
  return std::clamp(stretch, -largest, largest);
}

// A value with a chance of its own has a whole range of ranks, and counts for each.
double share_within(Range ranks, Range part) {
  if (ranks.high - ranks.low <= 1e-9) {
    return static_cast<double>(ranks.low >= part.low && ranks.low <= part.high);
  }
  return std::max(std::min(ranks.high, part.high) - std::max(ranks.low, part.low), 0.0) /
         (ranks.high - ranks.low);
}

}  // namespace

void Calibration::add(const Distribution& expected, double reading) {
  const Range scores = expected.scores_within({reading, reading});
  const Range ranks{normal_cdf(scores.low), normal_cdf(scores.high)};
  const LearningTuning& tuning = learning_tuning();
  const double rate = 1 / std::min(tuning.first_calibration_memory + std::abs(++readings),
                                   tuning.calibration_memory);
  for (int part = 0; part < size_of(kShares); ++part) {
    const double tail = (1 - kShares[part]) / 2;
    const double excess = share_within(ranks, {tail, 1 - tail}) - kShares[part];
    stretches[part] = bounded(stretches[part] - rate * excess);
  }
  const double move =
      expected.offer / (std::abs(expected.offer) + std::sqrt(expected.variance) + 1e-200);
  const double falls_short = share_within(ranks, {0, 0.5}) - 0.5;
  shortfall = std::clamp(shortfall + tuning.move_rate * move * falls_short, 0.0, 1.0);
}

Knots Calibration::scores() const {
  const auto edge = [&](int part) { return kEdges[part] * std::exp(bounded(stretches[part])); };
  const double inner = edge(0);
  const double outer = std::max(edge(1), inner);
  Knots found{};
  for (int k = kMiddleKnot + 1; k < kKnots; ++k) {
    const double score = knot_score(k);
    const double between = (score - kEdges[0]) / (kEdges[1] - kEdges[0]);
    found[k] = between < 0 ? inner * score / kEdges[0]
               : between < 1
                   ? inner + between * (outer - inner)
                   : std::lerp(outer, kLastScore, (score - kEdges[1]) / (kLastScore - kEdges[1]));
    found[kKnots - 1 - k] = -found[k];
  }
  return found;
}

}  // namespace edgecore
