#include "learn/log_learner.hpp"

#include <utility>

#include "filter/timeline.hpp"
#include "learn/first_levels.hpp"
#include "math/denormals.hpp"

namespace edgecore {
namespace {

constexpr int kMostReadings = 4'000'000;  // of a longer log, the latest are kept
constexpr int kPublishings = 40;          // in each run, which takes in the sensors

int capacity_for(int rows, int sensors) {
  return std::min(rows, std::max(kMostReadings / sensors, 128)) + 2 * kLongestDelay;
}

}  // namespace

LogLearner::LogLearner(const Model& site, Rows<const double> readings, int rows, LogTiming timing,
                       std::uint64_t seed)
    : knowledge_(site, capacity_for(rows, site.sensors())),
      next_(knowledge_.model),
      habits_(site.sensors()),
      round_slots_(timing.round_slots),
      random_(seed) {
  for (int row = 0; row < rows; ++row) {
    last_.slot = std::llround(row * timing.slots_per_row);
    for (int n = 0; n < site.sensors(); ++n) {
      if (const double value = readings.data[row * readings.stride + n]; std::isfinite(value)) {
        const History& history = knowledge_.history;
        const double time = timing.start_time + static_cast<double>(last_.slot) * site.step;
        habits_[n].add(history.size(n) > 0 ? history.at(n, 0).value : value, value,
                       phase_of(time, next_.period), Nature::kUntold);
        knowledge_.add(n, {last_.slot, value});
      }
    }
  }
  last_.time = timing.start_time + static_cast<double>(last_.slot) * site.step;
}

void LogLearner::publish() {
  learner_.write_model(knowledge_, next_);
  std::swap(knowledge_.model, next_);
}

void LogLearner::run(int steps) {
  [[maybe_unused]] const FlushDenormals flush;
  for (int step = 0; step < steps; ++step) {
    if (step % (steps / kPublishings + 1) == 0) {
      publish();
    }
    learner_.step(knowledge_, last_, round_slots_, random_.fork(steps_++));
  }
}

Model LogLearner::model() {
  publish();
  Model model = knowledge_.model;
  write_first_levels(knowledge_.history, last_.slot, model);
  model.habits = habits_;
  return model;
}

}  // namespace edgecore
