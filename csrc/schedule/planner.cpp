#include "schedule/planner.hpp"

#include <numeric>

#include "model/learning_tuning.hpp"
#include "points/outlook.hpp"
#include "schedule/interest.hpp"

namespace edgecore {
namespace {

constexpr int kUpkeepWait = 1;  // an index into kStateWaits
// Keeps the devices in order of state value when no client cares about any of them.
constexpr double kLeastUpkeep = 1e-100;

template <class T>
double total(const Array<T>& values) {
  return std::reduce(values.begin(), values.end(), 0.0);
}

std::vector<int> of_the_same_kinds(const Model& model, const std::vector<int>& members) {
  std::vector<bool> wanted(model.warps.size());
  for (const int member : members) {
    wanted[model.quantity_kinds[member]] = true;
  }
  std::vector<int> quantities;
  for (int k = 0; k < model.quantities(); ++k) {
    if (wanted[model.quantity_kinds[k]]) {
      quantities.push_back(k);
    }
  }
  return quantities;
}

int polls_in(const Allowance& allowance, double slots) {
  return static_cast<int>(std::min(allowance.slot_spending() * slots + 0.01, 1e9));
}

// The polls of the query's own slot, and half of those of up to three slots before it.
int late_polls(const Setup& setup, const Allowance& allowance, const Timing& timing, int wait) {
  const double slots = wait > 0 ? (1 + std::min(wait, 4)) / 2.0 : 0;
  if (!setup.has_points() || !allowance.can_save() || timing.period <= 0) {
    return polls_in(allowance, slots);
  }
  // No more can be saved up than one period brings. A fixed model keeps its released plan.
  const double saved = setup.options.polls_per_slot * std::max(timing.period, slots);
  return polls_in(allowance, std::min(slots, saved / allowance.slot_spending()));
}

bool is_balanced(const Situation& now) {
  return now.setup.options.balances_clients && now.conditions.points != nullptr &&
         now.setup.clients.size() > 1;
}

// A poll for `each` is worth more the longer its device has waited, since the gain lasts about as
// long again. Its values are those of one slot and the mean point, like any other client's.
void weigh_each(const Setup& setup, const Query& query, const Health& health, std::int64_t slot,
                ClientValues& client) {
  if (!query.is_each) {
    return;
  }
  const double round = health.round_slots();
  for (Array<double>& values : client.values) {
    for (int d = 0; d < values.size(); ++d) {
      // The points' own values hold their ages already, and are added up over the members.
      const auto age = static_cast<double>(slot - health.device(d).last_poll);
      values[d] *= (setup.has_points() ? 3.0 / size_of(query.members) : age) / round;
    }
  }
}

// A reading serves each query of a sum until the next poll, about as long as the last one did. By
// one query alone, the rates would follow the variances, and a sum would be no better than under
// round robin. What another device tells of the members serves only until they are read themselves.
// A fixed model on a number of polls a slot keeps its released plan.
void weigh_sum(const Situation& now, int index, ClientValues& client) {
  const Client& given = now.setup.clients[index];
  const bool is_released = now.setup.options.links.empty() && !now.setup.has_points();
  if (is_released || given.query.kind != QueryKind::kMean) {
    return;
  }
  const Health& health = now.schedule.health;
  const TimingStatus timing = now.schedule.timings[index].status(given.timing, now.belief.slot);
  const auto queries = [&](double slots) {
    return timing.period > 0 ? std::max(slots / timing.period, 1.0) : 1;
  };
  const auto age = [&](int d) {
    return static_cast<double>(now.belief.slot - health.device(d).last_poll);
  };
  const int devices = now.setup.model.devices.count();
  double ages = 0;
  double members = 0;
  for (int d = 0; d < devices; ++d) {
    if (!health.device(d).dead && is_asked_about(now.setup, given.query, d)) {
      ages += age(d);
      members += 1;
    }
  }
  for (int d = 0; d < devices; ++d) {
    const bool is_direct = members == 0 || is_asked_about(now.setup, given.query, d);
    const double serves = is_direct ? age(d) : std::min(age(d), ages / members);
    for (Array<double>& values : client.values) {
      values[d] *= queries(serves) / queries(health.round_slots());
    }
  }
}

}  // namespace

Planner::Planner(const Setup& setup)
    : order_(setup.clients.size() * kLooks),
      largest_gains_(setup.model.devices.count()),
      yields_(largest_gains_.size()),
      lessons_(yields_),
      action_shares_(yields_),
      row_(setup.model.quantities()) {
  const int devices = largest_gains_.size();
  std::vector<int> all(setup.model.quantities());
  std::iota(all.begin(), all.end(), 0);
  find_state_values(all, devices);
  for (const Client& client : setup.clients) {
    clients_.emplace_back(devices).upkeep =
        find_state_values(of_the_same_kinds(setup.model, client.query.members), devices);
  }
}

int Planner::find_state_values(const std::vector<int>& quantities, int devices) {
  const auto index =
      std::ranges::find(states_, quantities, &StateValues::quantities) - states_.begin();
  if (index == size_of(states_)) {
    states_.push_back({quantities, std::vector(kStateWaits.size(), Array<float>(devices))});
  }
  return static_cast<int>(index);
}

void Planner::value_looks(const Setup& setup, const Allowance& allowance, PollValues& poll_values,
                          bool for_network) {
  std::iota(order_.begin(), order_.end(), 0);
  std::ranges::sort(order_, {},
                    [&](int index) { return clients_[index / kLooks].looks[index % kLooks].wait; });
  for (const int index : order_) {
    const int look = index % kLooks;
    ClientValues& client = clients_[index / kLooks];
    const bool is_late = for_network && look == (client.looks[0].wait > 0 ? 0 : 1);
    if (is_late) {
      client.late_values.clear();
      client.overlaps.clear();
    }
    if (client.looks[look].weight == 0) {
      client.values[look].clear();
      continue;
    }
    const Query& query = setup.clients[index / kLooks].query;
    const int wait = client.looks[look].wait;
    // On a site that learns, the values for `each` are those of all its queries to come.
    const int late = query.is_each && setup.has_points()
                         ? polls_in(allowance, client.looks[0].wait)
                         : late_polls(setup, allowance, setup.clients[index / kLooks].timing, wait);
    // The features of version 1 hold values that take no account of later polls.
    poll_values.compute(
        query, {wait, for_network ? 0 : late, yields_, setup.clients[index / kLooks].withins},
        client.values[look].data());
    if (is_late) {
      poll_values.compute_late(query, client.late_values, client.overlaps);
    }
  }
}

void Planner::find_looks(const Situation& now, const PollValues& poll_values) {
  for (int c = 0; c < size_of(clients_); ++c) {
    Looks& looks = clients_[c].looks = now.schedule.timings[c].looks(
        now.setup.clients[c].timing, now.belief.slot, now.tuning.decay);
    if (looks[1].weight < poll_values.least_far_weight() * looks[0].weight) {
      looks[1].weight = 0;
    }
  }
}

void Planner::follow_baseline(const Situation& now, PollValues& poll_values) {
  Baseline& baseline = now.schedule.baseline;
  const Outlook& points = *now.conditions.points;
  const bool is_new = baseline.catch_up(points, now.schedule.health.round_slots());
  for (int c = 0; c < size_of(clients_); ++c) {
    const auto& [wait, weight] = clients_[c].looks[0];
    if (!baseline.knows(c) || (is_new && wait == 0 && weight > 0)) {
      baseline.add_error(now.setup, c, points, poll_values, row_.data());
    }
  }
}

void Planner::share_action_values(const Situation& now, const Query& query) {
  std::ranges::fill(action_shares_, 0.0);
  if (!now.conditions.uses_action_values || now.conditions.points == nullptr || query.is_each) {
    return;
  }
  const Outlook& points = *now.conditions.points;
  double all = 1e-200;
  for (const int n : query.members) {
    const double value = now.conditions.presences[n] * query.conversion(n).factor *
                         points.plain_worth(n) * points.worth_factor(n);
    action_shares_[now.model.devices.device_of(n)] += value;
    all += value;
  }
  for (double& share : action_shares_) {
    share *= learning_tuning().action_share / all;
  }
}

void Planner::add_client(const Situation& now, int index) {
  const Client& given = now.setup.clients[index];
  Schedule& schedule = now.schedule;
  ClientValues& client = clients_[index];
  weigh_each(now.setup, given.query, schedule.health, now.belief.slot, client);
  weigh_sum(now, index, client);
  share_action_values(now, given.query);
  const auto& [near_values, far_values] = client.values;
  const Array<float>& lasting = states_[client.upkeep].values[kUpkeepWait];
  const double state_total = total(states_[client.upkeep].values[0]);
  const double weight =
      given.weight / (is_balanced(now) ? schedule.baseline.error(now.setup, index) : 1);
  const double near = weight * client.looks[0].weight;
  const double far = weight * client.looks[1].weight;
  client.weights = {near, far};
  const double worth = near * total(near_values) + far * total(far_values);
  const double upkeep =
      state_total > 0 && !given.query.is_each ? now.tuning.state_weight * worth / state_total : 0;
  for (int d = 0; d < largest_gains_.size(); ++d) {
    const double gain = near * near_values[d] + far * far_values[d] + upkeep * lasting[d] +
                        worth * (lessons_[d] + action_shares_[d]);
    schedule.scores[d] += gain;
    if (gain > largest_gains_[d]) {
      largest_gains_[d] = gain;
      schedule.top_clients[d] = index;
    }
  }
}

void Planner::score(const Situation& now, PollValues& poll_values, bool for_network) {
  const Setup& setup = now.setup;
  Schedule& schedule = now.schedule;
  const int devices = largest_gains_.size();
  find_looks(now, poll_values);
  if (is_balanced(now)) {
    follow_baseline(now, poll_values);
  }
  for (int d = 0; d < devices; ++d) {
    yields_[d] = schedule.health.delivery(d) / schedule.allowance.cost(d);
  }
  for (int d = 0; setup.learning && !for_network && d < devices; ++d) {
    if (is_left_to_its_max_age(setup, d)) {
      continue;
    }
    const auto age = static_cast<double>(now.belief.slot - schedule.health.device(d).last_poll);
    const int readings = now.last_values[setup.model.devices.sensors_of(d)[0]].readings;
    lessons_[d] = age / schedule.health.round_of(d) * learning_tuning().first_lessons /
                  ((readings + 2.0) * devices);
  }
  for (StateValues& state : states_) {
    for (int i = 0; i < size_of(kStateWaits) && (for_network || i <= kUpkeepWait); ++i) {
      poll_values.state_values(kStateWaits[i], state.quantities, state.values[i]);
    }
  }
  value_looks(setup, schedule.allowance, poll_values, for_network);

  for (int d = 0; d < devices; ++d) {
    schedule.scores[d] = kLeastUpkeep * states_[0].values[0][d];
    schedule.top_clients[d] = kByPolicy;
    largest_gains_[d] = 0;
  }
  for (int c = 0; c < size_of(clients_); ++c) {
    add_client(now, c);
  }
  for (int d = 0; d < devices; ++d) {
    schedule.scores[d] *= yields_[d];
  }
}

}  // namespace edgecore
