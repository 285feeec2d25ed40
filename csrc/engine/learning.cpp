// When the engine learns, and when what it has learned takes effect. The data alone decide both.
#include <numeric>
#include <utility>

#include "engine/engine.hpp"
#include "math/denormals.hpp"

namespace edgecore {
namespace {

constexpr int kPublishingSlots = 16;

bool is_finite(const FactorBelief& belief) {
  const double* levels = belief.own_means[kLevel];
  return std::isfinite(std::reduce(levels, levels + belief.own_means.columns()) +
                       std::reduce(belief.shift.begin(), belief.shift.end()) + belief.doubt);
}

}  // namespace

void Engine::learn() {
  if (!state_.learning || is_learning_paused_) {
    return;
  }
  [[maybe_unused]] const FlushDenormals flush;
  Learning& learning = *state_.learning;
  const Random random = Random(setup_.options.seed).fork(learning.settled.slot);
  for (; learning.steps_due > 0; --learning.steps_due) {
    present(learners_).learner.step(learning.knowledge, learning.settled, 1,
                                    random.fork(learning.steps_due));
  }
}

void Engine::finish_learning() {
  if (!state_.learning || is_learning_paused_) {
    return;
  }
  learn();
  Learning& learning = *state_.learning;
  double& credit = learning.knowledge.credit;
  learning.steps_due = static_cast<int>(std::clamp<double>(credit, 0, Learning::kMostSteps));
  credit = std::min<double>(credit - learning.steps_due, Learning::kMostSteps);
  const Belief& belief = learning.estimate.belief;
  learning.settled = {belief.slot - kLongestDelay, belief.time - kLongestDelay * model().step};
  if (belief.slot % kPublishingSlots == 0) {
    publish_model(learning);
  }
}

void Engine::publish_model(Learning& learning) {
  Model& current = learning.knowledge.model;
  Model& next = present(learners_).next_model;
  Estimate& estimate = learning.estimate;
  next.baseline = current.baseline;
  present(learners_).learner.write_model(learning.knowledge, next);
  // Absurd readings can overflow a belief. It then starts again, from the last values.
  if (!is_finite(estimate.belief.factors)) {
    current.unknown.add_all();
  }
  const auto carry_over = [&](Belief& belief) {
    present(learners_).carry_over.apply(current, next, state_.last_values,
                                        present(learners_).estimator.filter.factor(), belief);
  };
  carry_over(estimate.belief);
  std::ranges::for_each(estimate.timeline.checkpoints(), carry_over);
  if (state_.is_open) {
    carry_over(estimate.closed);
  }
  std::swap(current, next);
}

LearningStatus Engine::learning_status() const {
  if (!state_.learning) {
    return {};
  }
  const Learning& learning = *state_.learning;
  const Model& learned = learning.knowledge.model;
  return {.readings = learning.knowledge.readings,
          .known_sensors = learned.sensors() - learned.unknown.size(),
          .learned_share = learning.trust.learned_share(),
          .fallback_share = learning.trust.fallback_share(),
          .error_ratio = learning.trust.error_ratio()};
}

}  // namespace edgecore
