#include "simulation/batch.hpp"

#include <atomic>
#include <future>
#include <limits>
#include <numeric>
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

// An engine that has run may have learned that its requests are quicker than was guessed.
int most_polls_of(const Engine& engine) {
  return engine.slot() >= 0 && !engine.setup().options.links.empty()
             ? engine.model().devices.count()
             : Scheduler::most_polls(engine.setup());
}

}  // namespace

Batch::Batch(const Engine& engine, World world, std::int64_t first_episode, int episodes, int slots,
             int threads)
    : world_(std::move(world)), slots_(slots), most_polls_(most_polls_of(engine)) {
  require(episodes > 0 && slots > 0 && threads > 0, "episodes, slots and threads must be above 0");
  const Model& model = engine.model();
  workers_.assign(std::min(threads, episodes), {engine, Array<double>(model.quantities()),
                                                std::vector<double>(model.devices.widest())});
  if (!engine.setup().options.links.empty()) {
    queues_.assign(episodes, LinkQueues(engine.setup()));
  }
  for (int index = 0; index < episodes; ++index) {
    const Episode& episode = episodes_.emplace_back(world_.begin(first_episode + index, slots));
    if (engine.slot() >= 0) {
      require(episodes == 1 && episode.slot == engine.slot(),
              "to go on from an engine, one episode must start at the row after its slot");
      states_.push_back(engine.state());
      continue;
    }
    State& state = states_.emplace_back(engine.setup(),
                                        world_.has_delays() || !queues_.empty() || episodes == 1);
    state.start_at(episode.slot, world_.time(episode));
    if (first_episode + index > 0) {  // the first makes the choices that a live engine would
      state.schedule.random = episode.random.fork(-1);
    }
  }
  const auto count = static_cast<std::size_t>(episodes);
  trace.polls.assign(count * slots * most_polls_, kNoDevice);
  trace.reasons.assign(trace.polls.size(), kByPolicy);
  trace.readings.assign(trace.polls.size() * model.devices.widest(), kNaN);
  trace.answers.assign(count * slots * engine.setup().clients.size() * kMeasures, kNaN);
  trace.state_errors.assign(count * slots, kNaN);
  trace.flags.resize(count);
  trace.increases.resize(count);
  features.resize(count * engine.features().size());
  waiting.resize(count);
  eligible.resize(count * engine.choices());
  futures.resize(eligible.size() * (engine.setup().clients.size() + 1));
  late_.resize(count * model.devices.count());
}

Batch::Batch(const Engine& engine, const std::shared_ptr<Recording>& recording, std::uint64_t seed,
             std::int64_t first_episode, int episodes, int slots, int threads)
    : Batch(engine, World(engine.setup(), recording, seed), first_episode, episodes, slots,
            threads) {}

Batch::Batch(Batch&& other) noexcept = default;
Batch::~Batch() = default;

void Batch::hand_over(Engine& engine) {
  require(episodes() == 1 && !in_slot_, "only a single episode can be handed over, between slots");
  workers_[0].engine.swap_state(states_[0]);
  engine.copy_state_from(workers_[0].engine);
  for (int d = 0; d < size_of(late_); ++d) {
    if (late_[d].arrives > engine.slot() || (!queues_.empty() && queues_[0].is_out(d))) {
      engine.set_available(d, true);  // its reply will never come
    }
  }
  slots_done_ = slots_;
}

template <class Step>
void Batch::for_each_episode(int threads, Step step) {
  std::atomic<int> next = 0;
  const auto work = [&](Worker& worker) {
    for (int index = next++; index < episodes(); index = next++) {
      worker.engine.swap_state(states_[index]);
      step(worker, index);
      worker.engine.swap_state(states_[index]);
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
          "decide needs a score per episode and device, within a slot");
  const std::size_t choices = engine().choices();
  const int threads = most_polls_ > 1 ? size_of(workers_) : 1;
  for_each_episode(threads, [&](Worker& worker, int index) {
    if (waiting[index] != 0) {
      note_wait(worker.engine, index, worker.engine.plan(scores.subspan(index * choices, choices)));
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

void Batch::foresee(int slots, double discount) {
  require(in_slot_ && slots > 0 && slots_done_ + slots <= slots_ && !world_.has_delays() &&
              queues_.empty(),
          "a future must lie within the episode, and have no late replies");
  if (spares_.empty()) {
    spares_ = workers_;
    for (Worker& spare : spares_) {
      spare.engine.set_rule(Rule::kLookahead);
      spare.engine.pause_learning();
    }
  }
  const std::size_t choices = engine().choices();
  const std::size_t width = futures.size() / eligible.size();
  std::ranges::fill(futures, 0.0);
  for_each_episode(size_of(workers_), [&](Worker& worker, int index) {
    Worker& spare = spares_[&worker - workers_.data()];
    const ShortList& list = worker.engine.state().schedule.short_list;
    for (int place = 0; waiting[index] != 0 && place < list.size; ++place) {
      spare.engine.copy_state_from(worker.engine);
      spare.engine.plan_from(list.devices[place]);
      play_future(spare, episodes_[index], slots, discount,
                  &futures[(index * choices + place) * width]);
    }
  });
}

// The first slot's polls have been planned. A query whose truth is unknown costs nothing.
void Batch::play_future(Worker& spare, Episode episode, int slots, double discount,
                        double* out) const {
  Engine& engine = spare.engine;
  const std::vector<Client>& clients = engine.setup().clients;
  for (int step = 0; step < slots; ++step) {
    if (step > 0) {
      world_.advance(episode);
      engine.advance();
      engine.plan();
    }
    for (const Poll& poll : engine.polls()) {
      engine.receive({poll.device, engine.model().devices.sensors_of(poll.device),
                      read(spare, episode, poll.device), episode.slot});
    }
    for (int c = 0; c < size_of(clients); ++c) {
      if (episode.asked[c] != 0) {
        std::array<double, kMeasures> measures{};
        engine.note_query(c);
        record_answer(spare, episode, c, measures.data());
        out[c] += std::isnan(measures[kSquaredError])
                      ? 0
                      : std::pow(discount, step) * measures[kSquaredError];
      }
    }
  }
  out[clients.size()] = state_error(spare, episode);
}

void Batch::begin(Worker& worker, int index) {
  world_.advance(episodes_[index]);
  worker.engine.advance();
  note_wait(worker.engine, index, worker.engine.plan());
}

void Batch::note_wait(Engine& engine, int index, bool needs_scores) {
  waiting[index] = static_cast<std::uint8_t>(needs_scores);
  if (needs_scores) {
    const std::ptrdiff_t offset = index;
    std::ranges::copy(engine.features(), features.begin() + offset * size_of(engine.features()));
    for (int choice = 0; choice < engine.choices(); ++choice) {
      eligible[offset * engine.choices() + choice] =
          static_cast<std::uint8_t>(engine.can_pick(choice));
    }
  }
}

std::span<const double> Batch::read(Worker& worker, const Episode& episode, int device) const {
  const std::span<const int> sensors = worker.engine.model().devices.sensors_of(device);
  std::ranges::transform(sensors, worker.reply.begin(), [&](int sensor) {
    return world_.is_lost(episode, sensor) ? kNaN : world_.reading(episode, sensor);
  });
  return std::span(worker.reply).first(sensors.size());
}

void Batch::deliver_replies(Worker& worker, int index, std::size_t cell) {
  const Episode& episode = episodes_[index];
  const Devices& devices = worker.engine.model().devices;
  std::size_t place = cell * most_polls_;
  for (const Poll& poll : worker.engine.polls()) {
    const std::span<const double> values = read(worker, episode, poll.device);
    std::ranges::copy(values, &trace.readings[place * devices.widest()]);
    trace.reasons[place] = poll.reason;
    trace.polls[place++] = poll.device;
    if (const int delay = world_.delay(episode, poll.device); delay > 0) {
      late_[index * devices.count() + poll.device] = {episode.slot, episode.slot + delay};
      worker.engine.set_available(poll.device, false);
    } else {
      worker.engine.receive({poll.device, devices.sensors_of(poll.device), values, episode.slot});
    }
  }
}

// A request reads its values half-way through, and delivers them when it ends.
void Batch::play_links(Worker& worker, int index, std::size_t cell) {
  Engine& engine = worker.engine;
  const Episode& episode = episodes_[index];
  const Devices& devices = engine.model().devices;
  LinkQueues& queues = queues_[index];
  const Options& options = engine.setup().options;
  const std::span<const Poll> plan = engine.polls();
  const std::size_t first_place = cell * most_polls_;
  for (int i = 0; i < size_of(plan); ++i) {
    trace.reasons[first_place + i] = plan[i].reason;
    trace.polls[first_place + i] = plan[i].device;
    // A gateway hands over all of a device's requests with its first.
    const int owner = options.devices[plan[i].device].owner;
    for (int j = i; j < (owner == kNoOwner ? i + 1 : size_of(plan)); ++j) {
      if (const int d = plan[j].device;
          options.devices[d].owner == owner && engine.state().schedule.health.device(d).available) {
        queues.add(options, d, episode.slot, std::max(world_.delay(episode, d), 0),
                   first_place + j);
        engine.set_available(d, false);
      }
    }
  }
  for (const QueuedRequest& request : queues.out()) {
    double* values = &trace.readings[request.place * devices.widest()];
    if (request.measured == episode.slot) {
      std::ranges::copy(read(worker, episode, request.device), values);
    }
    if (request.arrives == episode.slot) {
      const std::span<const int> sensors = devices.sensors_of(request.device);
      engine.settle(request.device, options.devices[request.device].cost);
      engine.set_available(request.device, true);
      engine.receive({request.device, sensors, {values, sensors.size()}, request.measured});
    }
  }
  queues.drop_arrived(episode.slot);
}

// Replies to earlier slots' polls, and pushes.
void Batch::deliver_unplanned(Worker& worker, int index) {
  const Episode& episode = episodes_[index];
  const Devices& devices = worker.engine.model().devices;
  for (int d = 0; d < devices.count(); ++d) {
    if (const LateReply& late = late_[index * devices.count() + d]; late.arrives == episode.slot) {
      worker.engine.set_available(d, true);
      const std::span<const int> sensors = devices.sensors_of(d);
      std::ranges::transform(sensors, worker.reply.begin(),
                             [&](int sensor) { return world_.recorded(late.polled, sensor); });
      worker.engine.receive(
          {d, sensors, std::span(worker.reply).first(sensors.size()), late.polled});
    }
    if (world_.delay(episode, d) == kPushed) {
      worker.engine.receive(
          {d, devices.sensors_of(d), read(worker, episode, d), episode.slot, false});
    }
  }
}

void Batch::finish(Worker& worker, int index, int step) {
  Engine& engine = worker.engine;
  const Episode& episode = episodes_[index];
  const std::size_t cell = static_cast<std::size_t>(index) * slots_ + step;
  if (queues_.empty()) {
    deliver_replies(worker, index, cell);
  } else {
    play_links(worker, index, cell);
  }
  deliver_unplanned(worker, index);
  const int clients = size_of(engine.setup().clients);
  for (int c = 0; c < clients; ++c) {
    if (episode.asked[c] != 0) {
      engine.note_query(c);
      record_answer(worker, episode, c, &trace.answers[(cell * clients + c) * kMeasures]);
    }
  }
  record_increases(engine, trace.increases[index]);
  trace.state_errors[cell] = state_error(worker, episode);
  if (!trace.estimates.empty()) {
    record_estimates(engine,
                     &trace.estimates[cell * size_of(every_point_.members) * kEstimateParts]);
  }
  const std::optional<Suspects>& suspects = engine.state().screen.suspects;
  for (int n = 0; suspects && suspects->standing() > 0 && n < engine.model().sensors(); ++n) {
    if ((*suspects)[n].fault != Fault::kNone && (*suspects)[n].flagged == engine.slot()) {
      trace.flags[index].push_back({n, (*suspects)[n]});
    }
  }
}

void Batch::record_answer(Worker& worker, const Episode& episode, int client, double* out) {
  const Answer answer = worker.engine.answer_client(client);
  const Query& query = worker.engine.setup().clients[client].query;
  out[kValue] = answer.value;
  out[kLow] = answer.low;
  out[kHigh] = answer.high;
  out[kMse] = std::isnan(answer.mse) ? std::numeric_limits<double>::infinity() : answer.mse;
  const int size = size_of(query.members);
  // Where the model gives each point's spread, `each` has its own cost in place of the squares.
  const bool is_absolute = query.is_each && query.is_converted();
  if (is_absolute && std::isfinite(out[kMse])) {
    out[kMse] = 0;
    for (const int n : query.members) {
      const double deviation = std::sqrt(std::fmax(worker.engine.answer_part(n).mse, 0.0));
      out[kMse] += kMeanAbsoluteNormal * deviation * query.conversion(n).factor / size;
    }
  }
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
    const Answer part = worker.engine.answer_part(query.members[i]);
    const double miss = std::abs(part.value - worker.values[i]);
    out[kSquaredError] +=
        miss * (is_absolute ? query.conversion(query.members[i]).factor : miss) / size;
    out[kCovered] += covers(part, worker.values[i]) / size;
  }
}

void Batch::record_increases(const Engine& engine, std::vector<double>& out) {
  const std::vector<Tally>& tallies = engine.state().schedule.tallies;
  for (int index = 0; index < size_of(tallies); ++index) {
    const Tally& tally = tallies[index];
    for (int n = 0; tally.closed_in() == engine.slot() && n < engine.model().sensors(); ++n) {
      if (const std::optional<Answer> rise = tally.answer(n)) {
        out.insert(out.end(), {static_cast<double>(engine.slot()), static_cast<double>(index),
                               static_cast<double>(n), tally.answer_start(), tally.answer_end(),
                               rise->value, rise->low, rise->high});
      }
    }
  }
}

void Batch::keep_estimates() {
  const int points = engine().model().quantities();
  every_point_ = {.members = std::vector<int>(points), .is_each = true};
  std::iota(every_point_.members.begin(), every_point_.members.end(), 0);
  trace.estimates.assign(trace.state_errors.size() * points * kEstimateParts, kNaN);
}

void Batch::record_estimates(Engine& engine, double* out) const {
  engine.answer(every_point_);
  const bool has_sensors = engine.model().sensors() == engine.model().quantities();
  for (const int n : every_point_.members) {
    if (const Answer part = engine.answer_part(n);
        !has_sensors || engine.state().last_values[n].readings > 0) {
      std::ranges::copy(std::array{part.value, part.low, part.high}, out + n * kEstimateParts);
    }
  }
}

void Batch::visit(int episode, const std::function<void(Engine&)>& use) {
  Engine& engine = workers_[0].engine;
  engine.swap_state(states_.at(episode));
  use(engine);
  engine.swap_state(states_[episode]);
}

double Batch::state_error(Worker& worker, const Episode& episode) {
  const Model& model = worker.engine.model();
  worker.engine.estimate(worker.values.data());
  double sum = 0;
  for (int k = 0; k < model.quantities(); ++k) {
    sum += square(worker.values[k] - episode.quantities[k]);
  }
  return sum / model.quantities();
}

}  // namespace edgecore
