// When the engine learns, and when what it has learned takes effect. The data alone decide both.
#include <numeric>
#include <utility>

#include "engine/engine.hpp"
#include "engine/workspaces.hpp"
#include "learn/first_levels.hpp"
#include "math/denormals.hpp"
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr int kLearningSlots = 2;  // from one step to the next, at the least
constexpr int kPublishingSlots = 16;

// In a sensor's unit. Single precision could not square much more, and NaN fails the test too.
constexpr float kLargestError = 1e7F;

bool is_bounded(const float* values, int size) {
  int unbounded = 0;
  for (int i = 0; i < size; ++i) {
    unbounded += static_cast<int>(!(std::abs(values[i]) < kLargestError));
  }
  return unbounded == 0;
}

bool has_sound_shared_errors(const FactorBelief& belief) {
  bool is_sound = is_bounded(belief.shift.data(), belief.shift.size());
  for (int i = 0; i < belief.turn.rows(); ++i) {
    is_sound = is_sound && is_bounded(belief.turn[i], belief.turn.columns()) &&
               is_bounded(belief.shared_root[i], belief.shared_root.columns());
  }
  return is_sound;
}

bool has_finite_levels(const FactorBelief& belief) {
  const double* levels = belief.own_means[kLevel];
  return std::isfinite(std::reduce(levels, levels + belief.own_means.columns()) + belief.doubt);
}

}  // namespace

Engine::Member Engine::learned() {
  Learning& learning = present(state_.learning);
  return {learning.knowledge.model, learning.estimate, learners_.at(0).estimator, true};
}

void Engine::learn() {
  if (!state_.learning || is_learning_paused_) {
    return;
  }
  [[maybe_unused]] const FlushDenormals flush;
  Learning& learning = *state_.learning;
  const Random random = Random(setup_.options.seed).fork(learning.settled.slot);
  for (; learning.steps_due > 0; --learning.steps_due) {
    learners_.at(0).learner.step(learning.knowledge, learning.settled, 1,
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
  learning.steps_due = static_cast<int>(credit >= 1 && slot() % kLearningSlots == 0);
  credit = std::min<double>(credit - learning.steps_due, kLearningSlots);
  const Belief& belief = learning.estimate.belief;
  learning.settled = {belief.slot - kLongestDelay, belief.time - kLongestDelay * model().step};
  if (belief.slot % kPublishingSlots == 0) {
    if (!has_finite_levels(belief.factors)) {
      learning.knowledge.model.unknown.add_all();
    }
    if (learning.knowledge.unpublished_steps >= learning_tuning().steps_per_model ||
        learning.knowledge.model.unknown.size() > 0) {
      publish_model(learning);
    }
  }
  learning.knowledge.unpublished_steps += learning.steps_due;
}

void Engine::check_learned_belief() {
  if (state_.learning && !has_sound_shared_errors(state_.learning->estimate.belief.factors)) {
    restart_learned_belief();
  }
}

// A belief that is carried over from a model of no sensors starts from the last values.
void Engine::restart_learned_belief() {
  learn();
  Learning& learning = present(state_.learning);
  learning.knowledge.model.unknown.add_all();
  publish_model(learning);
}

void Engine::publish_model(Learning& learning) {
  Model& current = learning.knowledge.model;
  Model& next = learners_.at(0).next_model;
  Estimate& estimate = learning.estimate;
  next.baseline = current.baseline;
  learners_.at(0).learner.write_model(learning.knowledge, next);
  const auto carry_over = [&](Belief& belief) {
    learners_.at(0).carry_over.apply(current, next, state_.last_values, belief);
  };
  carry_over(estimate.belief);
  std::ranges::for_each(estimate.timeline.checkpoints(), carry_over);
  if (state_.is_open) {
    carry_over(estimate.closed);
  }
  std::swap(current, next);
  learning.knowledge.unpublished_steps = 0;
  note_change();
  outlook_stage_.reset();
}

Model Engine::learned_model() const {
  const Knowledge& knowledge = present(state_.learning).knowledge;
  Model model = knowledge.model;
  write_first_levels(knowledge.history, slot(), model);
  for (const Past& past : present(state_.points).present.pasts) {
    model.habits.push_back(past.habits);
  }
  return model;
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
          .fallback_share = present(state_.points).fallback_share(),
          .error_ratio = present(state_.points).error_ratio()};
}

}  // namespace edgecore
