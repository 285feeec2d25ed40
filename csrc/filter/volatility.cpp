#include "filter/volatility.hpp"

#include <cmath>

#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr double kLeastDoubt = -2;  // a calm spell may end at any time, so it earns only so much
constexpr double kLargestDoubt = 8;
constexpr double kKeptDoubt = 0.99;  // at each reading
constexpr double kRelaxingSlots = 500;

}  // namespace

void follow_surprise(FactorBelief& belief, double surprise) {
  // The slope of Student's log-likelihood in the logarithm of the variance.
  const double freedom = learning_tuning().reading_freedom;
  const double score = (freedom + 1) * surprise / (0.8 * freedom + surprise) - 1;
  belief.doubt = kKeptDoubt * belief.doubt + learning_tuning().volatility_rate * score;
  bound_volatility(belief);
}

void relax_volatility(FactorBelief& belief, std::int64_t slots) {
  belief.doubt *= std::exp(-static_cast<double>(slots) / kRelaxingSlots);
}

void bound_volatility(FactorBelief& belief) {
  belief.doubt = std::clamp(belief.doubt, kLeastDoubt, kLargestDoubt);
}

}  // namespace edgecore
