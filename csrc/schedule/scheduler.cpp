#include "schedule/scheduler.hpp"

#include <optional>
#include <utility>

#include "schedule/features.hpp"
#include "schedule/list_features.hpp"

namespace edgecore {
namespace {

constexpr double kCreditRounding = 1e-9;  // of the allowance
constexpr int kBatchGrowth = 3;
constexpr int kMostVaried = 16;  // polls from one scoring
constexpr int kVariedList = 128;
constexpr int kListedPolls = 4;  // of a slot; the planner chooses the rest, many at a time

// Ties go to the lowest index. `score` may return any ordered type.
template <class Score>
int best_eligible(const Situation& now, Score score) {
  int best = kNoDevice;
  decltype(score(0)) best_score{};
  for (int d = 0; d < size_of(now.schedule.turns); ++d) {
    if (Scheduler::is_eligible(now, d)) {
      const auto candidate = score(d);
      if (best == kNoDevice || candidate > best_score) {
        best = d;
        best_score = candidate;
      }
    }
  }
  return best;
}

// Returns how many there are.
int list_eligible(const Situation& now, std::span<int> out) {
  int count = 0;
  for (int d = 0; d < size_of(out); ++d) {
    if (Scheduler::is_eligible(now, d)) {
      out[count++] = d;
    }
  }
  return count;
}

bool is_older(const Schedule& schedule, int a, int b) {
  return std::pair(schedule.health.device(a).last_poll, a) <
         std::pair(schedule.health.device(b).last_poll, b);
}

auto by_score(const Schedule& schedule, std::span<const double> scores) {
  return [&schedule, scores](int a, int b) {
    return scores[a] != scores[b] ? scores[a] > scores[b] : is_older(schedule, a, b);
  };
}

int for_top_client(Schedule& schedule, int device) {
  if (device != kNoDevice && schedule.reason == kByPolicy) {
    schedule.reason = schedule.top_clients[device];
  }
  return device;
}

// This holds the polls to `most_polls`.
bool has_allowance(const Situation& now) {
  return now.schedule.allowance.is_open() && now.schedule.planned < size_of(now.schedule.polls);
}

// The client's next query, with a weight of 0 if it has gone quiet or does not count.
Look next_look(const Situation& now, int c) {
  const Client& client = now.setup.clients[c];
  return client.weight > 0
             ? now.schedule.timings[c].looks(client.timing, now.belief.slot, now.tuning.decay)[0]
             : Look{};
}

// Or 0, for a client that does not ask at regular times.
double period_of(const Situation& now, int c) {
  const TimingStatus status =
      now.schedule.timings[c].status(now.setup.clients[c].timing, now.belief.slot);
  return status.pattern == Pattern::kPeriodic ? status.period : 0;
}

void add_to_plan(const Situation& now, int device) {
  const Model& model = now.setup.model;
  Schedule& schedule = now.schedule;
  schedule.polls[schedule.planned++] = {device, schedule.reason};
  schedule.allowance.spend(now.setup.options.devices[device].cost);
  DeviceTurn& turn = schedule.turns[device];
  turn = {.recheck = turn.recheck, .taken = true};
  schedule.health.note_poll(now.setup, device, now.belief.slot);
  if (schedule.reason == kByPolicy) {
    schedule.cursor = (device + 1) % model.devices.count();
  }
}

std::int64_t last_reading(const Situation& now, int device) {
  std::int64_t slot = std::numeric_limits<std::int64_t>::min();
  for (const int sensor : now.setup.model.devices.sensors_of(device)) {
    slot = std::max(slot, now.last_values[sensor].slot);
  }
  return slot;
}

// Variances in different units cannot be compared, so a site of several kinds goes by age. So does
// a large one.
double uncertainty(const Situation& now, const Belief& belief, int device) {
  const Model& model = now.model;
  if (model.warps.size() > 1 || model.factors) {
    return static_cast<double>(now.belief.slot - last_reading(now, device));
  }
  double variance = 0;
  for (const int sensor : model.devices.sensors_of(device)) {
    variance += model.observation_in(belief.slot).row_variance(sensor, belief.covariance);
  }
  return variance;
}

int next_in_turn(const Setup& setup, const Schedule& schedule, std::int64_t slot) {
  const int devices = size_of(schedule.turns);
  for (int step = 0; step < devices; ++step) {
    if (const int device = (schedule.cursor + step) % devices;
        schedule.is_eligible(setup, device, slot)) {
      return device;
    }
  }
  return kNoDevice;
}

}  // namespace

Scheduler::Scheduler(const Setup& setup)
    : planner_(setup),
      values_(setup.model.devices.count()),
      ones_(values_.size(), 1),
      features_(
          std::max({device_feature_count(setup), raw_feature_count(setup), kListFeatureCount})),
      obligations_(size_of(values_)),
      ranking_(values_.size()),
      worths_(values_.size()) {}

void Scheduler::set_rule(Rule rule, int greedy_client) {
  require(rule != Rule::kGreedy || is_index(greedy_client, size_of(planner_.clients())),
          "the greedy policy needs one of the engine's clients");
  rule_ = rule;
  greedy_client_ = greedy_client;
}

std::span<const float> Scheduler::features(const Setup& setup) const {
  if (rule_ == Rule::kListNetwork) {
    return std::span(features_).first(kListFeatureCount);
  }
  return std::span(features_).first(rule_ == Rule::kRawNetwork ? raw_feature_count(setup)
                                                               : device_feature_count(setup));
}

int Scheduler::most_polls(const Setup& setup) {
  const std::vector<DeviceOptions>& devices = setup.options.devices;
  const double polls =
      setup.options.polls_per_slot / std::ranges::min(devices, {}, &DeviceOptions::cost).cost;
  return static_cast<int>(
      std::clamp<double>(std::ceil(polls * (1 - kCreditRounding / 2)), 1, size_of(devices)));
}

void Scheduler::begin_choices(const Situation& now) {
  obligations_.collect(now.setup, now.tuning, now.schedule, now.belief.slot);
  assumed_ = now.schedule.first_open;
  ranked_ = taken_ = 0;
}

bool Scheduler::plan(const Situation& now, int picked) {
  if (picked != kNoDevice) {
    add_to_plan(now, picked);
  }
  assumed_ = now.schedule.first_open;
  if (has_allowance(now)) {
    begin_choices(now);
  }
  while (has_allowance(now)) {
    const bool is_settled = obligations_.next(now.schedule).device != kNoDevice || taken_ < ranked_;
    const Demand wanted = is_settled ? Demand::kForClients : demand(now);
    const int device = wanted == Demand::kNone ? kNoDevice : next_choice(now);
    if (wanted == Demand::kForFloor && device != kNoDevice) {
      now.schedule.reason = kByAgeCap;
    }
    if (device == kNeedsScores) {
      return true;
    }
    if (device == kNoDevice) {
      break;
    }
    add_to_plan(now, device);
  }
  judge_tolerances(now);
  return false;
}

int Scheduler::propose(const Situation& now) {
  begin_choices(now);
  return next_choice(now);
}

int Scheduler::next_choice(const Situation& now) {
  if (const Poll owed = obligations_.next(now.schedule); owed.device != kNoDevice) {
    now.schedule.reason = owed.reason;
    return owed.device;
  }
  if (next_in_turn(now.setup, now.schedule, now.belief.slot) == kNoDevice) {
    return kNoDevice;
  }
  now.schedule.reason = kByPolicy;
  if (rule_for(now.model) <= Rule::kMaxAge) {
    return follow_rule(now);
  }
  const int device = taken_ < ranked_ ? ranking_[taken_++] : follow_model(now);
  if (device >= 0 && now.effort != Effort::kCheapPolicy) {
    now.schedule.reason =
        rule_ == Rule::kGreedy ? greedy_client_ : now.schedule.top_clients[device];
  }
  return device;
}

int Scheduler::follow_rule(const Situation& now) const {
  const Schedule& schedule = now.schedule;
  if (rule_for(now.model) == Rule::kRandom) {
    Random random = schedule.random.fork(now.belief.slot).fork(schedule.planned);
    return best_eligible(now, [&](int) { return random.uniform(); });
  }
  if (rule_for(now.model) == Rule::kMaxAge) {
    return best_eligible(now, [&](int d) { return -last_reading(now, d); });
  }
  return next_in_turn(now.setup, schedule, now.belief.slot);
}

void Scheduler::note_unplanned_poll(const Setup& setup, const Model& model, Schedule& schedule,
                                    std::int64_t slot, int device) const {
  // Only the device whose turn it is passes the turn on. A recheck must not.
  if (rule_for(model) == Rule::kRoundRobin && schedule.planned == 0 &&
      device == next_in_turn(setup, schedule, slot)) {
    schedule.cursor = (device + 1) % model.devices.count();
  }
}

// Returns the best device. Among equal scores that is the one which was polled longest ago.
//
// Under a factor model the same scores serve for more polls, the more the slot has had so far.
// The first few are what finds out the factors, and after them the polls hardly overlap.
int Scheduler::rank(const Situation& now, std::span<const double> scores) {
  const Schedule& schedule = now.schedule;
  const int eligible = list_eligible(now, ranking_);
  const int wanted =
      now.model.factors ? kBatchGrowth * (schedule.planned - schedule.first_open) : 1;
  ranked_ = std::clamp(wanted, 1, eligible);
  const bool is_varied = ranked_ > 1 && ranked_ <= kMostVaried;
  const int listed = is_varied ? std::min(std::max(4 * ranked_, kVariedList), eligible) : ranked_;
  std::partial_sort(ranking_.begin(), ranking_.begin() + listed, ranking_.begin() + eligible,
                    by_score(schedule, scores));
  if (is_varied) {
    vary(now, scores, listed);
  }
  taken_ = 1;
  return ranking_[0];
}

// Orders the short list so that each pick counts only for what the earlier ones will not tell.
void Scheduler::vary(const Situation& now, std::span<const double> scores, int listed) {
  const auto sensor = [&](int place) { return now.model.devices.sensors_of(ranking_[place])[0]; };
  for (int place = 0; place < listed; ++place) {
    worths_[place] = scores[ranking_[place]];
  }
  for (int next = 1; next < ranked_; ++next) {
    int best = next;
    for (int place = next; place < listed; ++place) {
      worths_[place] *= 1 - now.estimator.poll_values->likeness(sensor(next - 1), sensor(place));
      best = worths_[place] > worths_[best] ? place : best;
    }
    std::swap(ranking_[next], ranking_[best]);
    std::swap(worths_[next], worths_[best]);
  }
}

int Scheduler::follow_model(const Situation& now) {
  Schedule& schedule = now.schedule;
  const std::vector<DeviceOptions>& devices = now.setup.options.devices;
  if (now.effort == Effort::kCheapPolicy) {
    const Belief& belief = now.model.factors ? now.belief : planning_belief(now);
    return best_eligible(now, [&](int d) {
      return uncertainty(now, belief, d) * schedule.health.delivery(d) / devices[d].cost;
    });
  }
  if (rule_ == Rule::kGreedy) {
    const NoiseTable* noise = now.effort == Effort::kFull ? &now.estimator.light_noise : nullptr;
    write_values(now, now.setup.clients[greedy_client_].query, noise, 1);
    for (int d = 0; d < size_of(devices); ++d) {
      values_[d] /= devices[d].cost;
    }
    return rank(now, values_);
  }
  if (rule_ == Rule::kRawNetwork) {
    std::ranges::fill(schedule.scores, 0.0);
    std::ranges::fill(schedule.top_clients, kByPolicy);
    write_raw_features(planning_belief(now), schedule, features_.data());
    return kNeedsScores;
  }
  begin_values(now);
  PollValues& poll_values = *now.estimator.poll_values;
  planner_.score(now.setup, now.tuning, now.belief.slot, poll_values, now.last_values, schedule,
                 rule_ == Rule::kDeviceNetwork);
  if (rule_ == Rule::kDeviceNetwork) {
    write_device_features(now.model.devices, planner_, poll_values, schedule, now.belief.slot,
                          features_.data());
    return kNeedsScores;
  }
  if (rule_ == Rule::kListNetwork && schedule.planned - schedule.first_open < kListedPolls) {
    write_short_list(now);
    write_list_features(now, planner_, features_.data());
    return kNeedsScores;
  }
  return rank(now, schedule.scores);
}

void Scheduler::write_short_list(const Situation& now) {
  const auto first = ranking_.begin();
  const auto end = first + list_eligible(now, ranking_);
  ShortList& list = now.schedule.short_list;
  list.size = std::min<int>(ShortList::kSize, static_cast<int>(end - first));
  const int best = std::min(list.size, ShortList::kSize - ShortList::kNeglected);
  std::partial_sort(first, first + best, end, by_score(now.schedule, now.schedule.scores));
  std::partial_sort(first + best, first + list.size, end,
                    [&](int a, int b) { return is_older(now.schedule, a, b); });
  std::copy_n(first, list.size, list.devices.begin());
}

template <class T>
int Scheduler::pick(const Situation& now, std::span<const T> scores) const {
  if (const ShortList& list = now.schedule.short_list; rule_ == Rule::kListNetwork) {
    const auto best = std::ranges::max_element(scores.first(list.size));
    return for_top_client(now.schedule, list.devices[best - scores.begin()]);
  }
  return for_top_client(now.schedule, best_eligible(now, [&](int d) {
                          return std::pair(scores[d], now.schedule.scores[d]);
                        }));
}
template int Scheduler::pick(const Situation&, std::span<const float>) const;
template int Scheduler::pick(const Situation&, std::span<const std::int8_t>) const;

// The slot's polls go out together. What they will do to the covariance is known already.
const Belief& Scheduler::planning_belief(const Situation& now) {
  const Schedule& schedule = now.schedule;
  if (schedule.planned == schedule.first_open) {
    return now.belief;
  }
  Belief& assumed = now.estimator.assumed;
  Filter& filter = *now.estimator.filter;
  if (assumed_ == schedule.first_open) {
    assumed = now.belief;
  }
  for (const Poll& poll : schedule.plan().subspan(std::exchange(assumed_, schedule.planned))) {
    for (const int sensor : now.model.devices.sensors_of(poll.device)) {
      if (schedule.health.presences()[sensor] > 0) {
        filter.expect(now.model, assumed, sensor);
        filter.assume(now.model, assumed);
      }
    }
  }
  return assumed;
}

void Scheduler::begin_values(const Situation& now) {
  now.estimator.poll_values->begin(now.model, planning_belief(now), now.conditions,
                                   now.effort != Effort::kFull);
}

std::span<const double> Scheduler::values_now(const Situation& now, const Query& query,
                                              const NoiseTable* noise, int passes) {
  assumed_ = now.schedule.first_open;
  write_values(now, query, noise, passes);
  return values_;
}

void Scheduler::write_values(const Situation& now, const Query& query, const NoiseTable* noise,
                             int passes) {
  begin_values(now);
  if (noise == nullptr) {
    now.estimator.poll_values->compute(query, {}, values_.data());
  } else {
    now.estimator.poll_values->compute_accurately(query, *noise, passes, values_.data());
  }
  for (int d = 0; d < size_of(values_); ++d) {
    values_[d] *= now.schedule.health.delivery(d);
  }
}

Scheduler::Demand Scheduler::demand(const Situation& now) {
  const std::vector<Client>& clients = now.setup.clients;
  Allowance& allowance = now.schedule.allowance;
  bool wants_all =
      now.effort == Effort::kCheapPolicy || std::ranges::none_of(clients, &Client::has_tolerance);
  const bool saves = plans_ahead(now.model) && allowance.can_save();
  if (wants_all && !saves) {
    return Demand::kForClients;
  }
  std::optional<int> soonest;
  for (int c = 0; c < size_of(clients); ++c) {
    if (const Look next = next_look(now, c); next.weight > 0) {
      soonest = std::min(soonest.value_or(next.wait), next.wait);
      wants_all = wants_all || !clients[c].has_tolerance();
    }
  }
  const int wait = plans_ahead(now.model) ? soonest.value_or(0) : 0;
  if (wants_all ? allowance.has_surplus(saves ? wait : 0) : allowance.has_share_left(wait)) {
    return !wants_all && allowance.is_on_floor() ? Demand::kForFloor : Demand::kForClients;
  }
  return now.effort != Effort::kCheapPolicy && would_miss_tolerance(now) ? Demand::kForClients
                                                                         : Demand::kNone;
}

// Without a poll now. A miss that is seen ahead of a periodic query also raises the share.
bool Scheduler::would_miss_tolerance(const Situation& now) {
  const std::vector<Client>& clients = now.setup.clients;
  for (int c = 0; c < size_of(clients); ++c) {
    const Look next = clients[c].has_tolerance() ? next_look(now, c) : Look{};
    const double period = period_of(now, c);
    const int later_slots = period > 0 ? next.wait : 0;
    if (next.weight > 0 && !can_meet(now, clients[c], next.wait, later_slots)) {
      if (later_slots > 0) {
        now.schedule.allowance.judge_share(false, period);
      }
      return true;
    }
  }
  return false;
}

// Whether an answer `wait` slots ahead will be good enough with only the polls of `later_slots`.
// The further those are from the query, the less they add.
bool Scheduler::can_meet(const Situation& now, const Client& client, int wait, int later_slots) {
  PollValues& poll_values = *now.estimator.poll_values;
  const auto is_enough = [&](double mse) {
    return now.style.half_width(client.query, std::max(mse, 0.0)) <= client.tolerance;
  };
  begin_values(now);
  const double mse = poll_values.mse(client.query, wait);
  if (is_enough(mse) || later_slots == 0) {
    return is_enough(mse);
  }
  poll_values.compute(client.query, {wait, most_polls(now.setup), ones_}, values_.data());
  return is_enough(mse - std::sqrt(later_slots) * poll_values.late_worth());
}

void Scheduler::judge_tolerances(const Situation& now) {
  const std::vector<Client>& clients = now.setup.clients;
  for (int c = 0; now.effort != Effort::kCheapPolicy && c < size_of(clients); ++c) {
    const double period = clients[c].has_tolerance() ? period_of(now, c) : 0;
    if (const Look next = period > 0 ? next_look(now, c) : Look{};
        next.weight > 0 && next.wait == 0) {
      now.schedule.allowance.judge_share(can_meet(now, clients[c], 0, 0), period);
    }
  }
}

}  // namespace edgecore
