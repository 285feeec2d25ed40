#include "engine/planner.hpp"

#include <numeric>

namespace edgecore {
namespace {

// Keeps the sensors in order of state value when no client cares about any of them.
constexpr double kLeastUpkeep = 1e-100;

}  // namespace

Planner::Planner(const Model& model, int clients)
    : looks_(clients),
      order_(static_cast<std::size_t>(clients) * kLooks),
      values_(clients * kLooks, model.sensors()),
      sensitivities_(order_.size()),
      state_values_(model.sensors()),
      later_state_values_(model.sensors()),
      largest_gains_(model.sensors()) {
  state_query_.members.resize(model.quantities());
  std::iota(state_query_.members.begin(), state_query_.members.end(), 0);
}

void Planner::value_looks(std::span<const Client> clients, Outlook& outlook, SeriesValue& series) {
  const int sensors = state_values_.size();
  const auto look_at = [&](int index) { return looks_[index / kLooks][index % kLooks]; };
  std::iota(order_.begin(), order_.end(), 0);
  std::ranges::sort(order_, {}, [&](int index) { return look_at(index).wait; });
  series.compute(state_query_, outlook.ahead(0), state_values_.data());
  const double state_total = std::accumulate(state_values_.begin(), state_values_.end(), 0.0);
  for (const int index : order_) {
    double* values = values_[index];
    if (look_at(index).weight > 0) {
      const Query& query = clients[index / kLooks].query;
      series.compute(query, outlook.ahead(look_at(index).wait, query), values);
    } else {
      std::fill_n(values, sensors, 0.0);
    }
    double total = std::accumulate(values, values + sensors, 0.0);
    if (!std::isfinite(total)) [[unlikely]] {
      std::fill_n(values, sensors, total = 0);
    }
    sensitivities_[index] = state_total > 0 ? total / state_total : 0;
  }
}

void Planner::score(std::span<const Client> clients, const Tuning& tuning,
                    std::span<const double> costs, Outlook& outlook, SeriesValue& series,
                    Track& track) {
  const int sensors = state_values_.size();
  for (int c = 0; c < size_of(clients); ++c) {
    looks_[c] = track.timings[c].looks(clients[c].timing, track.slot, tuning.decay);
  }
  value_looks(clients, outlook, series);

  for (int n = 0; n < sensors; ++n) {
    track.scores[n] = kLeastUpkeep * state_values_[n];
    track.beneficiaries[n] = kByPolicy;
    largest_gains_[n] = 0;
  }
  for (int c = 0; c < size_of(clients); ++c) {
    const double near = looks_[c][0].weight;
    const double far = looks_[c][1].weight;
    const double upkeep = tuning.state_weight * (near * sensitivities_[c * kLooks] +
                                                 far * sensitivities_[c * kLooks + 1]);
    for (int n = 0; n < sensors; ++n) {
      const double gain = clients[c].weight * (near * values(c, 0)[n] + far * values(c, 1)[n] +
                                               upkeep * state_values_[n]);
      track.scores[n] += gain;
      if (gain > largest_gains_[n]) {
        largest_gains_[n] = gain;
        track.beneficiaries[n] = c;
      }
    }
  }
  for (int n = 0; n < sensors; ++n) {
    track.scores[n] *= track.sensors[n].delivery / costs[n];
  }
}

}  // namespace edgecore
