#include "engine/planner.hpp"

#include <numeric>

namespace edgecore {
namespace {

constexpr int kUpkeepWait = 1;  // an index into kStateWaits
// Keeps the sensors in order of state value when no client cares about any of them.
constexpr double kLeastUpkeep = 1e-100;

template <class T>
double total(const Array<T>& values) {
  return std::reduce(values.begin(), values.end(), 0.0);
}

void discard_if_overflowed(Array<double>& values) {
  if (!std::isfinite(total(values))) [[unlikely]] {
    values.clear();
  }
}

void value_late_polls(const Query& query, Gaussian& gaussian, Outlook& outlook, SeriesValue& series,
                      Prospect& prospect) {
  Matrix<float>& late_moves = outlook.late_moves(query);
  gaussian.swap_moves(late_moves);
  series.recompute(query, gaussian, prospect.late_values.data());
  gaussian.swap_moves(late_moves);
  discard_if_overflowed(prospect.late_values);
  const auto best = std::ranges::max_element(prospect.late_values) - prospect.late_values.begin();
  outlook.correlations_with_late(static_cast<int>(best), prospect.overlaps.data());
}

}  // namespace

Planner::Planner(const Model& model, int clients)
    : prospects_(clients, Prospect(model.sensors())),
      order_(static_cast<std::size_t>(clients) * kLooks),
      state_values_(kStateWaits.size(), Array<float>(model.sensors())),
      largest_gains_(model.sensors()),
      yields_(model.sensors()) {}

void Planner::value_looks(std::span<const Client> clients, Outlook& outlook, SeriesValue& series,
                          bool for_network) {
  std::iota(order_.begin(), order_.end(), 0);
  std::ranges::sort(
      order_, {}, [&](int index) { return prospects_[index / kLooks].looks[index % kLooks].wait; });
  for (const int index : order_) {
    const int look = index % kLooks;
    Prospect& prospect = prospects_[index / kLooks];
    Array<double>& values = prospect.values[look];
    const bool is_late = for_network && look == (prospect.looks[0].wait > 0 ? 0 : 1);
    if (is_late) {
      prospect.late_values.clear();
      prospect.overlaps.clear();
    }
    if (prospect.looks[look].weight == 0) {
      values.clear();
      continue;
    }
    const Query& query = clients[index / kLooks].query;
    Gaussian& gaussian = outlook.ahead(prospect.looks[look].wait, query);
    series.compute(query, gaussian, values.data());
    discard_if_overflowed(values);
    if (is_late && outlook.senses_quantities()) {
      value_late_polls(query, gaussian, outlook, series, prospect);
    }
  }
}

void Planner::score(std::span<const Client> clients, const Tuning& tuning,
                    std::span<const double> costs, Outlook& outlook, SeriesValue& series,
                    Track& track, bool for_network) {
  const int sensors = largest_gains_.size();
  for (int c = 0; c < size_of(clients); ++c) {
    prospects_[c].looks = track.timings[c].looks(clients[c].timing, track.slot, tuning.decay);
  }
  for (int i = 0; i < size_of(kStateWaits); ++i) {
    if (for_network || i <= kUpkeepWait) {
      outlook.state_values(kStateWaits[i], state_values_[i]);
    }
  }
  value_looks(clients, outlook, series, for_network);

  const Array<float>& lasting = state_values_[kUpkeepWait];
  const double state_total = total(state_values_[0]);
  for (int n = 0; n < sensors; ++n) {
    track.scores[n] = kLeastUpkeep * state_values_[0][n];
    track.beneficiaries[n] = kByPolicy;
    largest_gains_[n] = 0;
  }
  for (int c = 0; c < size_of(clients); ++c) {
    const auto& [near_values, far_values] = prospects_[c].values;
    const double near = clients[c].weight * prospects_[c].looks[0].weight;
    const double far = clients[c].weight * prospects_[c].looks[1].weight;
    const double worth = near * total(near_values) + far * total(far_values);
    const double upkeep = state_total > 0 ? tuning.state_weight * worth / state_total : 0;
    for (int n = 0; n < sensors; ++n) {
      const double gain = near * near_values[n] + far * far_values[n] + upkeep * lasting[n];
      track.scores[n] += gain;
      if (gain > largest_gains_[n]) {
        largest_gains_[n] = gain;
        track.beneficiaries[n] = c;
      }
    }
  }
  for (int n = 0; n < sensors; ++n) {
    yields_[n] = track.sensors[n].delivery / costs[n];
    track.scores[n] *= yields_[n];
  }
}

}  // namespace edgecore
