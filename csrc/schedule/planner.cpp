#include "schedule/planner.hpp"

#include <numeric>

#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr double kLeastCountWorth = 0.01;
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

// The polls of the query's own slot, and half of those of up to three slots before it.
int late_polls(const Allowance& allowance, int wait) {
  const double slots = wait > 0 ? (1 + std::min(wait, 4)) / 2.0 : 0;
  return static_cast<int>(std::min(allowance.slot_spending() * slots + 0.01, 1e9));
}

// Also notes this slot's, if the client asks in it.
double usual_worth(const Query& query, const ClientValues& client, ClientScale& scale) {
  const double best = std::ranges::max(client.values[0]);
  if (client.looks[0].wait == 0 && client.looks[0].weight > 0) {
    scale.latest = std::max(scale.latest, best);
  }
  // A count that never changes would otherwise get all the polls, for a rare event.
  const double least =
      query.kind == QueryKind::kCount || query.is_chance ? kLeastCountWorth : 1e-100;
  return std::max(scale.slots > 0 ? scale.mean : best, least);
}

// A poll for `each` is worth more the longer its device has waited, since the gain lasts about as
// long again. Its values are those of one slot and the mean point, like any other client's.
void weigh_each(const Setup& setup, const Query& query, const Health& health, std::int64_t slot,
                ClientValues& client) {
  if (!query.is_each) {
    return;
  }
  const double round = health.round_slots(setup);
  for (Array<double>& values : client.values) {
    for (int d = 0; d < values.size(); ++d) {
      // The points' own values hold their ages already, and are added up over the members.
      const auto age = static_cast<double>(slot - health.device(d).last_poll);
      values[d] *= (setup.has_points() ? 3.0 / size_of(query.members) : age) / round;
    }
  }
}

}  // namespace

Planner::Planner(const Setup& setup)
    : order_(setup.clients.size() * kLooks),
      largest_gains_(setup.model.devices.count()),
      yields_(largest_gains_.size()),
      lessons_(yields_) {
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
    // The features of version 1 hold values that take no account of later polls.
    poll_values.compute(query,
                        {wait, for_network ? 0 : late_polls(allowance, wait), yields_,
                         setup.clients[index / kLooks].withins},
                        client.values[look].data());
    if (is_late) {
      poll_values.compute_late(query, client.late_values, client.overlaps);
    }
  }
}

void Planner::score(const Setup& setup, const Tuning& tuning, std::int64_t slot,
                    PollValues& poll_values, const LastValues& last_values, Schedule& schedule,
                    bool for_network) {
  const std::vector<Client>& clients = setup.clients;
  const int devices = largest_gains_.size();
  for (int c = 0; c < size_of(clients); ++c) {
    clients_[c].looks = schedule.timings[c].looks(clients[c].timing, slot, tuning.decay);
    if (Looks& looks = clients_[c].looks;
        looks[1].weight < poll_values.least_far_weight() * looks[0].weight) {
      looks[1].weight = 0;
    }
  }
  for (int d = 0; d < devices; ++d) {
    yields_[d] = schedule.health.delivery(d) / setup.options.devices[d].cost;
  }
  for (int d = 0; setup.learning && !for_network && d < devices; ++d) {
    const auto age = static_cast<double>(slot - schedule.health.device(d).last_poll);
    const int readings = last_values[setup.model.devices.sensors_of(d)[0]].readings;
    lessons_[d] = age / schedule.health.round_slots(setup) *
                  (learning_tuning().chance_of_being_wrong +
                   learning_tuning().first_lessons / (readings + 2.0)) /
                  devices;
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
  for (int c = 0; c < size_of(clients); ++c) {
    ClientValues& client = clients_[c];
    weigh_each(setup, clients[c].query, schedule.health, slot, client);
    const auto& [near_values, far_values] = client.values;
    const Array<float>& lasting = states_[client.upkeep].values[kUpkeepWait];
    const double state_total = total(states_[client.upkeep].values[0]);
    const double weight =
        clients[c].weight / (setup.options.balances_clients
                                 ? usual_worth(clients[c].query, client, schedule.scales[c])
                                 : 1);
    const double near = weight * client.looks[0].weight;
    const double far = weight * client.looks[1].weight;
    client.weights = {near, far};
    const double worth = near * total(near_values) + far * total(far_values);
    const double upkeep = state_total > 0 && !clients[c].query.is_each
                              ? tuning.state_weight * worth / state_total
                              : 0;
    for (int d = 0; d < devices; ++d) {
      const double gain =
          near * near_values[d] + far * far_values[d] + upkeep * lasting[d] + worth * lessons_[d];
      schedule.scores[d] += gain;
      if (gain > largest_gains_[d]) {
        largest_gains_[d] = gain;
        schedule.top_clients[d] = c;
      }
    }
  }
  for (int d = 0; d < devices; ++d) {
    schedule.scores[d] *= yields_[d];
  }
}

}  // namespace edgecore
