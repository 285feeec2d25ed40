// The `lookahead` planner: scores each sensor by what it is worth to the queries to come.
//
//   score = delivery / cost · Σ_clients weight · (Σ_looks chance · decayʰ · value(h) + upkeep)
//
// The upkeep rewards reducing the state's variance, for the sake of queries beyond the looks. It is
// scaled by the client's own values, so no setting depends on the units.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "engine/outlook.hpp"
#include "engine/track.hpp"
#include "queries/series_value.hpp"

namespace edgecore {

// The waits at which the state's value is taken. What is left after the last is slow to fade.
inline constexpr std::array kStateWaits{0, 3, 10};

// What the sensors are worth to one client, before losses and costs.
struct Prospect {
  explicit Prospect(int sensors)
      : values{Array<double>(sensors), Array<double>(sensors)},
        late_values(sensors),
        overlaps(sensors) {}

  Looks looks;
  std::array<Array<double>, kLooks> values;
  // For the first look that is still ahead: the value of polling each sensor then and not now,
  // and how each reading now correlates with the best of those.
  Array<double> late_values;
  Array<float> overlaps;
};

class Planner {
 public:
  Planner(const Model& model, int clients);

  // Fills the track's scores and beneficiaries. `outlook` must have begun at the track's belief.
  // Late values serve only as features, and are worked out only if `for_network`.
  void score(std::span<const Client> clients, const Tuning& tuning, std::span<const double> costs,
             Outlook& outlook, SeriesValue& series, Track& track, bool for_network);

  // What the last call saw.
  [[nodiscard]] const std::vector<Prospect>& prospects() const { return prospects_; }
  [[nodiscard]] const Array<float>& state_values(int index) const { return state_values_[index]; }

  // Delivery over cost.
  [[nodiscard]] std::span<const double> yields() const { return yields_; }

 private:
  void value_looks(std::span<const Client> clients, Outlook& outlook, SeriesValue& series,
                   bool for_network);

  std::vector<Prospect> prospects_;
  std::vector<int> order_;  // of all looks, by wait
  std::vector<Array<float>> state_values_;
  Array<double> largest_gains_;
  std::vector<double> yields_;
};

}  // namespace edgecore
