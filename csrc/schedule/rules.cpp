#include "schedule/rules.hpp"

#include <utility>

#include "model/learning_tuning.hpp"
#include "schedule/features.hpp"
#include "schedule/list_features.hpp"

namespace edgecore {
namespace {

constexpr int kListedPolls = 4;  // of a slot; the planner chooses the rest, many at a time

bool follows_planner(Rule rule) { return rule == Rule::kLookahead || rule == Rule::kPointNetwork; }

// Ties go to the lowest index. `score` may return any ordered type.
template <class Score>
int best_eligible(const Situation& now, Score score) {
  int best = kNoDevice;
  decltype(score(0)) best_score{};
  for (int d = 0; d < size_of(now.schedule.turns); ++d) {
    if (now.can_choose(d)) {
      const auto candidate = score(d);
      if (best == kNoDevice || candidate > best_score) {
        best = d;
        best_score = candidate;
      }
    }
  }
  return best;
}

int for_top_client(Schedule& schedule, int device) {
  if (device != kNoDevice && schedule.reason == kByPolicy) {
    schedule.reason = schedule.top_clients[device];
  }
  return device;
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
        schedule.can_wait[device] == 0 && schedule.is_eligible(setup, device, slot) &&
        !schedule.allowance.is_declined(device)) {
      return device;
    }
  }
  return kNoDevice;
}

}  // namespace

Rules::Rules(const Setup& setup)
    : planner_(setup),
      values_(setup.model.devices.count()),
      features_(
          std::max({device_feature_count(setup), raw_feature_count(setup), kListFeatureCount})) {}

void Rules::set_rule(Rule rule, int greedy_client) {
  require(rule != Rule::kGreedy || is_index(greedy_client, size_of(planner_.clients())),
          "the greedy policy needs one of the engine's clients");
  rule_ = rule;
  greedy_client_ = greedy_client;
}

std::span<const float> Rules::features(const Setup& setup) const {
  if (rule_ == Rule::kListNetwork) {
    return std::span(features_).first(kListFeatureCount);
  }
  return std::span(features_).first(rule_ == Rule::kRawNetwork ? raw_feature_count(setup)
                                                               : device_feature_count(setup));
}

int Rules::choose(const Situation& now, PollBatch& batch) {
  if (next_in_turn(now.setup, now.schedule, now.belief.slot) == kNoDevice) {
    return kNoDevice;
  }
  now.schedule.reason = kByPolicy;
  if (ignores_model(rule_for(now.model))) {
    return follow_rule(now);
  }
  const int device = batch.has_next() ? batch.next() : follow_model(now, batch);
  if (device >= 0 && now.effort != Effort::kCheapPolicy) {
    now.schedule.reason =
        rule_ == Rule::kGreedy ? greedy_client_ : now.schedule.top_clients[device];
  }
  return device;
}

int Rules::follow_rule(const Situation& now) const {
  const Schedule& schedule = now.schedule;
  if (rule_for(now.model) == Rule::kRandom) {
    Random random = schedule.random.fork(now.belief.slot).fork(schedule.planned);
    return best_eligible(now, [&](int) { return random.uniform(); });
  }
  if (rule_for(now.model) == Rule::kMaxAge) {
    return best_eligible(now, [&](int d) { return -last_reading(now, d); });
  }
  if (now.setup.options.has_pools()) {  // one turn for all would move at the fastest pool's pace
    return best_eligible(now, [&](int d) { return -schedule.health.device(d).refreshed; });
  }
  return next_in_turn(now.setup, schedule, now.belief.slot);
}

std::optional<double> Rules::worth(const Situation& now, int device) const {
  const Rule rule = rule_for(now.model);
  if (ignores_model(rule) || rule == Rule::kRawNetwork || now.effort == Effort::kCheapPolicy) {
    return std::nullopt;
  }
  return now.schedule.allowance.cost(device) *
         (rule == Rule::kGreedy ? values_ : now.schedule.scores)[device];
}

void Rules::note_unplanned_poll(const Setup& setup, const Model& model, Schedule& schedule,
                                std::int64_t slot, int device) const {
  // Only the device whose turn it is passes the turn on. A recheck must not.
  if (rule_for(model) == Rule::kRoundRobin && schedule.planned == 0 &&
      device == next_in_turn(setup, schedule, slot)) {
    schedule.cursor = (device + 1) % model.devices.count();
  }
}

// Far from a query, the next few polls of a round hardly depend on the readings before them. No
// point's distribution is then needed in their slots.
void Rules::keep_scores(const Situation& now) const {
  Schedule& schedule = now.schedule;
  auto slots =
      static_cast<std::int64_t>(learning_tuning().kept_rounds * schedule.health.round_slots());
  for (const ClientValues& client : planner_.clients()) {
    slots = client.looks[0].weight > 0 ? std::min<std::int64_t>(slots, client.looks[0].wait - 1)
                                       : slots;
  }
  schedule.scored_slot = now.belief.slot;
  schedule.kept_until = now.belief.slot + (PollBatch::has_many_polls(now) ? slots : 0);
}

bool Rules::has_kept_scores(const Setup& setup, const Schedule& schedule, std::int64_t slot) const {
  const auto watches_errors = [](const Client& each) {
    return each.has_tolerance() || each.is_bounded();
  };
  return follows_planner(rule_) && schedule.scored_slot < slot && slot <= schedule.kept_until &&
         std::ranges::none_of(setup.clients, watches_errors);
}

int Rules::follow_model(const Situation& now, PollBatch& batch) {
  Schedule& schedule = now.schedule;
  if (now.effort == Effort::kCheapPolicy) {
    const Belief& belief = now.model.factors ? now.belief : batch.belief(now);
    return best_eligible(now, [&](int d) {
      return uncertainty(now, belief, d) * schedule.health.delivery(d) / schedule.allowance.cost(d);
    });
  }
  if (rule_ == Rule::kGreedy) {
    const NoiseTable* noise = now.effort == Effort::kFull ? &now.estimator.light_noise : nullptr;
    const Client& client = now.setup.clients[greedy_client_];
    values_now(now, batch, client.query, noise, 1, client.withins);
    for (int d = 0; d < size_of(values_); ++d) {
      values_[d] /= schedule.allowance.cost(d);
    }
    return batch.rank(now, values_);
  }
  if (rule_ == Rule::kRawNetwork) {
    std::ranges::fill(schedule.scores, 0.0);
    std::ranges::fill(schedule.top_clients, kByPolicy);
    write_raw_features(batch.belief(now), schedule, features_.data());
    return kNeedsScores;
  }
  if (has_kept_scores(now.setup, schedule, now.belief.slot)) {
    for (int d = 0; d < size_of(schedule.scores); ++d) {
      schedule.scores[d] *=
          static_cast<double>(schedule.health.device(d).last_poll < schedule.scored_slot);
    }
    return batch.rank_all(now, schedule.scores);
  }
  if (follows_planner(rule_) && PollBatch::can_choose_at_once(now)) {
    planner_.score(now, PollBatch::own_values(now), false);
    keep_scores(now);
    return batch.rank_all(now, schedule.scores);
  }
  PollValues& poll_values = batch.poll_values(now);
  planner_.score(now, poll_values, rule_ == Rule::kDeviceNetwork);
  if (rule_ == Rule::kDeviceNetwork) {
    write_device_features(now.model.devices, planner_, poll_values, schedule, now.belief.slot,
                          features_.data());
    return kNeedsScores;
  }
  if (rule_ == Rule::kListNetwork && schedule.planned - schedule.first_open < kListedPolls) {
    batch.write_short_list(now);
    write_list_features(now, planner_, features_.data());
    return kNeedsScores;
  }
  return batch.rank(now, schedule.scores);
}

template <class T>
int Rules::pick(const Situation& now, std::span<const T> scores) const {
  if (const ShortList& list = now.schedule.short_list; rule_ == Rule::kListNetwork) {
    const auto best = std::ranges::max_element(scores.first(list.size));
    return for_top_client(now.schedule, list.devices[best - scores.begin()]);
  }
  return for_top_client(now.schedule, best_eligible(now, [&](int d) {
                          return std::pair(scores[d], now.schedule.scores[d]);
                        }));
}
template int Rules::pick(const Situation&, std::span<const float>) const;
template int Rules::pick(const Situation&, std::span<const std::int8_t>) const;

std::span<const double> Rules::values_now(const Situation& now, PollBatch& batch,
                                          const Query& query, const NoiseTable* noise, int passes,
                                          std::span<const double> withins) {
  PollValues& poll_values = batch.poll_values(now);
  if (noise == nullptr || !withins.empty()) {
    poll_values.compute(query, {.withins = withins}, values_.data());
  } else {
    poll_values.compute_accurately(query, *noise, passes, values_.data());
  }
  for (int d = 0; d < size_of(values_); ++d) {
    values_[d] *= now.schedule.health.delivery(d);
  }
  return values_;
}

}  // namespace edgecore
