// The engine's choice of sensors: obligations first, then the policy, within the allowance.
#include <utility>

#include "engine/engine.hpp"
#include "engine/features.hpp"
#include "math/denormals.hpp"
#include "math/input_error.hpp"

namespace edgecore {
namespace {

constexpr double kCreditRounding = 1e-9;  // of the allowance

}  // namespace

void Engine::set_rule(Rule rule, int greedy_client) {
  require(rule != Rule::kGreedy || (greedy_client >= 0 && greedy_client < size_of(clients_)),
          "the greedy policy needs one of the engine's clients");
  rule_ = rule;
  greedy_client_ = greedy_client;
}

int Engine::feature_count() const {
  const int clients = size_of(clients_);
  return rule_ == Rule::kRawNetwork ? raw_feature_count(model_, clients)
                                    : model_.sensors() * features_per_sensor(clients);
}

bool Engine::is_eligible(int sensor) const {
  const SensorRecord& record = track_.sensors[sensor];
  return record.available && !record.taken && record.rests_until <= track_.slot;
}

// Ties go to the lowest index. `score` may return any ordered type.
template <class Score>
int Engine::best_eligible(Score score) const {
  int best = kNoSensor;
  decltype(score(0)) best_score{};
  for (int n = 0; n < model_.sensors(); ++n) {
    if (is_eligible(n)) {
      const auto candidate = score(n);
      if (best == kNoSensor || candidate > best_score) {
        best = n;
        best_score = candidate;
      }
    }
  }
  return best;
}

bool Engine::periodic_query_due() {
  for (int c = 0; c < size_of(clients_); ++c) {
    const TimingStatus status = track_.timings[c].status(clients_[c].timing, track_.slot);
    if (clients_[c].weight > 0 && status.pattern == Pattern::kPeriodic && status.wait < 1) {
      return true;
    }
  }
  return false;
}

// A poll that is owed whatever the policy, or kNoSensor.
int Engine::obligation() {
  const int age_cap = options_.tuning.age_cap;
  int oldest = kNoSensor;
  std::int64_t oldest_poll = track_.slot - age_cap + 1;
  if (options_.tuning.age_grace > 0 && periodic_query_due()) {
    oldest_poll -= options_.tuning.age_grace;
  }
  for (int n = 0; n < model_.sensors(); ++n) {
    const SensorRecord& record = track_.sensors[n];
    if (!record.available || record.taken) {
      continue;
    }
    if (record.requested || track_.watch.wants_recheck(n)) {
      track_.reason = record.requested ? kByRequest : kByRecheck;
      return n;
    }
    if (age_cap > 0 && record.last_poll < oldest_poll && is_eligible(n)) {
      oldest = n;
      oldest_poll = record.last_poll;
    }
  }
  if (oldest != kNoSensor) {
    track_.reason = kByAgeCap;
  }
  return oldest;
}

int Engine::propose() {
  [[maybe_unused]] const FlushDenormals flush;
  if (const int owed = obligation(); owed != kNoSensor) {
    return owed;
  }
  if (best_eligible([](int) { return 0; }) == kNoSensor) {
    return kNoSensor;
  }
  track_.reason = kByPolicy;
  return follow_rule();
}

int Engine::follow_rule() {
  const int sensors = model_.sensors();
  switch (rule_) {
    case Rule::kRoundRobin:
      for (int turn = track_.cursor; turn < track_.cursor + sensors; ++turn) {
        if (const int n = turn < sensors ? turn : turn - sensors; is_eligible(n)) {
          return n;
        }
      }
      return kNoSensor;
    case Rule::kRandom: {
      Random random = track_.random.fork(track_.slot).fork(track_.planned);
      return best_eligible([&](int) { return random.uniform(); });
    }
    case Rule::kMaxAge:
      return best_eligible([&](int n) { return -track_.sensors[n].last_reading; });
    default:
      return follow_model();
  }
}

int Engine::follow_model() {
  if (effort_ == Effort::kCheapPolicy) {
    return best_eligible([&](int n) {
      return model_.observation.row_variance(n, track_.belief.covariance) *
             track_.sensors[n].delivery / options_.costs[n];
    });
  }
  if (rule_ == Rule::kGreedy) {
    const NoiseTable* noise = effort_ == Effort::kFull ? &light_noise_ : nullptr;
    const std::span<const double> values = value_now(clients_[greedy_client_].query, noise, 1);
    track_.reason = greedy_client_;
    return best_eligible([&](int n) {
      return std::pair(values[n] / options_.costs[n], -track_.sensors[n].last_poll);
    });
  }
  if (rule_ == Rule::kRawNetwork) {
    std::ranges::fill(track_.scores, 0.0);
    std::ranges::fill(track_.beneficiaries, kByPolicy);
    write_raw_features(track_, features_.data());
    return kNeedsScores;
  }
  begin_outlook();
  planner_.score(clients_, options_.tuning, options_.costs, outlook_, series(), track_,
                 rule_ == Rule::kSensorNetwork);
  if (rule_ == Rule::kSensorNetwork) {
    write_sensor_features(planner_, outlook_, track_, features_.data());
    return kNeedsScores;
  }
  return credit_beneficiary(best_eligible(
      [&](int n) { return std::pair(track_.scores[n], -track_.sensors[n].last_poll); }));
}

template <class T>
int Engine::pick(std::span<const T> scores) {
  return credit_beneficiary(
      best_eligible([&](int n) { return std::pair(scores[n], track_.scores[n]); }));
}
template int Engine::pick(std::span<const float>);
template int Engine::pick(std::span<const std::int8_t>);

int Engine::credit_beneficiary(int sensor) {
  if (sensor != kNoSensor) {
    track_.reason = track_.beneficiaries[sensor];
  }
  return sensor;
}

int Engine::most_polls() const {
  const double polls = options_.polls_per_slot / std::ranges::min(options_.costs);
  return static_cast<int>(
      std::clamp<double>(std::ceil(polls * (1 - kCreditRounding / 2)), 1, model_.sensors()));
}

// A slot's credit is at most polls_per_slot, so this holds the polls to most_polls().
bool Engine::has_allowance() const {
  return track_.credit > kCreditRounding * options_.polls_per_slot &&
         track_.planned < model_.sensors();
}

bool Engine::wants_poll() {
  return has_allowance() && (!meets_tolerances() || obligation() != kNoSensor);
}

// Whether every client's next answer would be good enough with no more polls.
bool Engine::meets_tolerances() {
  const auto has_tolerance = [](const Client& client) { return client.tolerance >= 0; };
  if (effort_ == Effort::kCheapPolicy || std::ranges::none_of(clients_, has_tolerance)) {
    return false;
  }
  [[maybe_unused]] const FlushDenormals flush;
  const double sigmas = answerer_.sigmas() * track_.watch.widening(options_.tuning);
  for (int c = 0; c < size_of(clients_); ++c) {
    const Client& client = clients_[c];
    const Look next = track_.timings[c].looks(client.timing, track_.slot, options_.tuning.decay)[0];
    if (next.weight == 0 || client.weight == 0) {
      continue;
    }
    if (!has_tolerance(client)) {
      return false;
    }
    begin_outlook();
    const double mse = series().mse(client.query, outlook_.ahead(next.wait, client.query));
    if (sigmas * client.query.interval_scale * std::sqrt(mse) > client.tolerance) {
      return false;
    }
  }
  return true;
}

void Engine::claim(int sensor) {
  track_.plan[track_.planned++] = sensor;
  track_.credit -= options_.costs[sensor];
  track_.sensors[sensor].taken = true;
  track_.sensors[sensor].requested = false;
  if (track_.reason == kByPolicy) {
    track_.cursor = (sensor + 1) % model_.sensors();
  }
  if (!has_allowance()) {
    return;
  }
  // The slot's polls go out together. What this one will do to the covariance is known already.
  if (!std::exchange(track_.assuming, true)) {
    track_.unplanned_covariance = track_.belief.covariance;
  }
  kalman_.update(track_.belief, kalman_.expect(model_, track_.belief, sensor, track_.time), 0);
}

std::span<const int> Engine::close_plan() {
  if (std::exchange(track_.assuming, false)) {
    std::swap(track_.belief.covariance, track_.unplanned_covariance);
  }
  return {track_.plan.data(), static_cast<std::size_t>(track_.planned)};
}

}  // namespace edgecore
