// The `lookahead` planner: scores each sensor by what it is worth to the queries to come.
//
//   score = delivery / cost · Σ_clients weight · (Σ_looks chance · decayʰ · value(h) + upkeep)
//
// The upkeep rewards reducing the state's variance, for the sake of queries beyond the looks.
#pragma once

#include <span>
#include <vector>

#include "engine/outlook.hpp"
#include "engine/track.hpp"
#include "queries/series_value.hpp"

namespace edgecore {

class Planner {
 public:
  Planner(const Model& model, int clients);

  // Fills the track's scores and beneficiaries. `outlook` must have begun at the track's belief.
  void score(std::span<const Client> clients, const Tuning& tuning, std::span<const double> costs,
             Outlook& outlook, SeriesValue& series, Track& track);

  // What the last call saw, before losses and costs.
  [[nodiscard]] const Looks& looks(int client) const { return looks_[client]; }
  [[nodiscard]] const double* values(int client, int look) const {
    return values_[client * kLooks + look];
  }
  [[nodiscard]] const double* state_values() const { return state_values_.data(); }

 private:
  void value_looks(std::span<const Client> clients, Outlook& outlook, SeriesValue& series);

  Query state_query_;
  std::vector<Looks> looks_;
  std::vector<int> order_;  // of all looks, by wait
  Matrix<double> values_;
  std::vector<double> sensitivities_;  // each look's value per unit of state value
  Array<double> state_values_;
  Array<double> later_state_values_;
  Array<double> largest_gains_;
};

}  // namespace edgecore
