#include "filter/volatility.hpp"

#include "math/normal.hpp"
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr double kLargestVolatility = 8;
constexpr double kRelaxingSlots = 500;

struct Follower {
  double kept;
  double least;  // a calm spell may end at any time, so it earns only so much

  [[nodiscard]] double next(double volatility, double step) const {
    return std::clamp(kept * volatility + step, least, kLargestVolatility);
  }
};
constexpr Follower kOwn{.kept = 0.9, .least = -0.6};
constexpr Follower kDoubt{.kept = 0.99, .least = -2};

double bounded(double volatility) {
  return std::clamp(volatility, -kLargestVolatility, kLargestVolatility);
}

}  // namespace

double jump_share(double surprise) {
  return learning_tuning().jump_weight *
         std::max((surprise - 1) / (learning_tuning().reading_freedom + 1), 0.0);
}

void follow_surprise(FactorBelief& belief, int sensor, double surprise, double own_share) {
  // The slope of Student's log-likelihood in the logarithm of the variance.
  const double freedom = learning_tuning().reading_freedom;
  const double score = (freedom + 1) * surprise / (0.8 * freedom + surprise) - 1;
  double& own = belief.own_volatilities[sensor];
  own = kOwn.next(own, learning_tuning().own_volatility_rate * own_share * score);
  belief.doubt = kDoubt.next(belief.doubt, learning_tuning().site_volatility_rate * score);
}

void relax_volatilities(const Factors& factors, FactorBelief& belief, std::int64_t slots) {
  if (!factors.adapts) {
    return;
  }
  const double kept = std::exp(-static_cast<double>(slots) / kRelaxingSlots);
  for (double& own : belief.own_volatilities) {
    own *= kept;
  }
  belief.doubt *= kept;
}

void bound_volatilities(FactorBelief& belief) {
  for (double& own : belief.own_volatilities) {
    own = bounded(own);
  }
  belief.doubt = bounded(belief.doubt);
}

// (1 + x/32)³² is near enough to eˣ, and runs in vectors.
void write_own_noise_scales(const Factors& factors, const FactorBelief& belief, double* out) {
  for (int n = 0, sensors = factors.sensors(); n < sensors; ++n) {
    out[n] = square(square(square(square(square(1 + belief.own_volatilities[n] / 32)))));
  }
}

}  // namespace edgecore
