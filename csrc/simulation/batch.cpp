#include "simulation/batch.hpp"

#include <atomic>
#include <future>
#include <limits>
#include <utility>

#include "math/input_error.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

// The slack forgives rounding where the answer is an exact reading.
double covers(const Answer& answer, double truth) {
  const double slack = 1e-9 * std::abs(truth);
  return static_cast<double>(answer.low - slack <= truth && truth <= answer.high + slack);
}

}  // namespace

Batch::Batch(const Engine& engine, World world, std::int64_t first_episode, int episodes, int slots,
             int threads)
    : world_(std::move(world)), slots_(slots) {
  require(episodes > 0 && slots > 0 && threads > 0, "episodes, slots and threads must be above 0");
  const Model& model = engine.model();
  workers_.assign(std::min(threads, episodes),
                  {engine, Array<double>(model.quantities()), Array<double>(model.states())});
  for (int index = 0; index < episodes; ++index) {
    const Episode& episode = episodes_.emplace_back(world_.begin(first_episode + index, slots));
    Track& track = tracks_.emplace_back(engine.fresh_track());
    track.slot = episode.slot;
    track.time = world_.time(episode);
    track.random = episode.random.fork(-1);
    for (SensorRecord& sensor : track.sensors) {
      sensor.last_poll = sensor.last_reading = episode.slot;
    }
  }
  const auto count = static_cast<std::size_t>(episodes);
  trace.polls.assign(count * slots * engine.most_polls(), kNoSensor);
  trace.readings.assign(trace.polls.size(), kNaN);
  trace.answers.assign(count * slots * engine.clients().size() * kMeasures, kNaN);
  trace.state_errors.assign(count * slots, kNaN);
  features.resize(count * engine.feature_count());
  waiting.resize(count);
  eligible.resize(count * model.sensors());
}

template <class Step>
void Batch::for_each_episode(int threads, Step step) {
  std::atomic<int> next = 0;
  const auto work = [&](Worker& worker) {
    for (int index = next++; index < episodes(); index = next++) {
      std::swap(worker.engine.track(), tracks_[index]);
      step(worker, index);
      std::swap(worker.engine.track(), tracks_[index]);
    }
  };
  // A future waits for its thread when destroyed, and hands on its exception.
  std::vector<std::future<void>> others;
  for (int thread = 1; thread < threads; ++thread) {
    others.push_back(std::async(std::launch::async, work, std::ref(workers_[thread])));
  }
  work(workers_[0]);
  for (std::future<void>& other : others) {
    other.get();
  }
}

void Batch::run(int count) {
  require(!in_slot_ && count > 0, "run needs a positive count, between slots");
  const int end = slots_done_ + std::min(count, slots_ - slots_done_);
  for_each_episode(size_of(workers_), [&](Worker& worker, int index) {
    for (int step = slots_done_; step < end; ++step) {
      begin(worker, index);
      require(waiting[index] == 0, "a network's episodes must be played slot by slot");
      finish(worker, index, step);
    }
  });
  slots_done_ = end;
}

bool Batch::begin_slot() {
  require(!in_slot_ && slots_done_ < slots_, "the slot has begun already, or the batch has ended");
  in_slot_ = true;
  for_each_episode(size_of(workers_), [&](Worker& worker, int index) { begin(worker, index); });
  return std::ranges::count(waiting, 1) > 0;
}

bool Batch::decide(std::span<const float> scores) {
  require(in_slot_ && scores.size() == eligible.size(),
          "decide needs a score per episode and sensor, within a slot");
  const std::size_t sensors = engine().model().sensors();
  const int threads = engine().most_polls() > 1 ? size_of(workers_) : 1;
  for_each_episode(threads, [&](Worker& worker, int index) {
    if (waiting[index] != 0) {
      worker.engine.claim(worker.engine.pick(scores.subspan(index * sensors, sensors)));
      plan(worker, index);
    }
  });
  return std::ranges::count(waiting, 1) > 0;
}

void Batch::finish_slot() {
  require(in_slot_, "no slot has begun");
  for_each_episode(size_of(workers_),
                   [&](Worker& worker, int index) { finish(worker, index, slots_done_); });
  in_slot_ = false;
  ++slots_done_;
}

void Batch::begin(Worker& worker, int index) {
  world_.advance(episodes_[index]);
  worker.engine.advance();
  plan(worker, index);
}

// Claims sensors until the plan is full or a network has to score them.
void Batch::plan(Worker& worker, int index) {
  Engine& engine = worker.engine;
  int sensor = kNoSensor;
  while (engine.wants_poll() && (sensor = engine.propose()) >= 0) {
    engine.claim(sensor);
  }
  waiting[index] = static_cast<std::uint8_t>(sensor == kNeedsScores);
  if (sensor == kNeedsScores) {
    const std::ptrdiff_t offset = index;
    std::ranges::copy(engine.features(), features.begin() + offset * engine.feature_count());
    const int sensors = engine.model().sensors();
    for (int n = 0; n < sensors; ++n) {
      eligible[offset * sensors + n] = static_cast<std::uint8_t>(engine.is_eligible(n));
    }
  }
}

void Batch::finish(Worker& worker, int index, int step) {
  Engine& engine = worker.engine;
  const Episode& episode = episodes_[index];
  const std::size_t cell = static_cast<std::size_t>(index) * slots_ + step;
  std::size_t poll = cell * engine.most_polls();
  for (const int sensor : engine.close_plan()) {
    trace.polls[poll] = sensor;
    trace.readings[poll] = world_.is_lost(episode, sensor) ? kNaN : world_.reading(episode, sensor);
    engine.observe(sensor, trace.readings[poll++]);
  }
  const int clients = size_of(engine.clients());
  for (int c = 0; c < clients; ++c) {
    if (episode.asked[c] != 0) {
      engine.note_query(c, 0);
      record_answer(worker, episode, engine.clients()[c].query,
                    &trace.answers[(cell * clients + c) * kMeasures]);
    }
  }
  trace.state_errors[cell] = state_error(worker, episode);
}

void Batch::record_answer(Worker& worker, const Episode& episode, const Query& query, double* out) {
  const Answer answer = worker.engine.answer(query);
  out[kValue] = answer.value;
  out[kLow] = answer.low;
  out[kHigh] = answer.high;
  out[kMse] = answer.mse;
  const int size = size_of(query.members);
  for (int i = 0; i < size; ++i) {
    worker.values[i] = episode.quantities[query.members[i]];
    if (std::isnan(worker.values[i])) {
      return;
    }
  }
  evaluate(query, worker.values.data(), 1, &out[kTruth]);
  if (query.kind != QueryKind::kState) {
    out[kSquaredError] = square(answer.value - out[kTruth]);
    out[kCovered] = covers(answer, out[kTruth]);
    return;
  }
  out[kSquaredError] = out[kCovered] = 0;
  for (int i = 0; i < size; ++i) {
    const Answer& part = worker.engine.answer_parts(query)[i];
    out[kSquaredError] += square(part.value - worker.values[i]) / size;
    out[kCovered] += covers(part, worker.values[i]) / size;
  }
}

double Batch::state_error(Worker& worker, const Episode& episode) {
  const Model& model = worker.engine.model();
  const Track& track = worker.engine.track();
  model.add_baseline(track.belief.mean.data(), track.time, worker.state.data());
  model.readout.apply(worker.state.data(), worker.values.data());
  double sum = 0;
  for (int k = 0; k < model.quantities(); ++k) {
    sum += square(model.warp.inverse(worker.values[k]) - episode.quantities[k]);
  }
  return sum / model.quantities();
}

}  // namespace edgecore
