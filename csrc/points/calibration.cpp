#include "points/calibration.hpp"

#include "math/matrix.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr std::array kShares{0.5, 0.9};
constexpr std::array kEdges{0.6745, 1.6449};  // their scores
constexpr double kLastScore = knot_score(kKnots - 1);
constexpr double kRate = 0.01;
constexpr double kMoveMemory = 500;  // readings
constexpr double kFirstLength = 2;   // as if so many moves had come true
constexpr double kLargestStretch = 0.5;

}  // namespace

void Calibration::add(const Distribution& expected, double reading) {
  const double change = reading - expected.last;
  // No one reading may count for much.
  const double size = expected.variance + (square(change) + square(expected.offer)) / 4 + 1e-200;
  overlap += change * expected.offer / size - overlap / kMoveMemory;
  length += square(expected.offer) / size - length / kMoveMemory;

  const Range scores = expected.scores_within({reading, reading});
  const double low = normal_cdf(scores.low);
  const double high = normal_cdf(scores.high);
  for (int part = 0; part < size_of(kShares); ++part) {
    // A value with a chance of its own has a whole range of ranks, and counts for each.
    const double tail = (1 - kShares[part]) / 2;
    const double inside =
        high - low > 1e-9
            ? std::max(std::min(high, 1 - tail) - std::max(low, tail), 0.0) / (high - low)
            : static_cast<double>(low >= tail && low <= 1 - tail);
    stretches[part] = std::clamp(stretches[part] + kRate * (kShares[part] - inside),
                                 -kLargestStretch, kLargestStretch);
  }
}

double Calibration::kept_share() const {
  const double share = (overlap + kFirstLength) / (std::abs(length) + kFirstLength);
  return std::clamp(share, 0.0, 1.0);
}

Knots Calibration::scores() const {
  const auto edge = [&](int part) {
    return kEdges[part] * std::exp(std::clamp(stretches[part], -kLargestStretch, kLargestStretch));
  };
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
