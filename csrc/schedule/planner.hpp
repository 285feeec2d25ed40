// The `lookahead` planner: scores each device by what it is worth to the queries to come.
//
//   score = delivery / cost · Σ_clients weight · (Σ_looks chance · decayʰ · value(h) + upkeep +
//   lesson)
//
// The upkeep rewards reducing the variance of the kinds of quantity that the client asks about, for
// the sake of queries beyond the looks. It is scaled by the client's own values, so no setting
// depends on the units. On a site that learns, the lesson is what a poll teaches the model.
//
// Under `dqn` the points' action values say what a poll is worth for as long as its reading lasts.
// They are all that `each` goes by. A summary adds them to its upkeep.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "schedule/poll_values.hpp"
#include "schedule/situation.hpp"

namespace edgecore {

// The waits at which the state's value is taken. What is left after the last is slow to fade.
inline constexpr std::array kStateWaits{0, 3, 10};

// What the devices are worth to some quantities as a whole, at each of those waits.
struct StateValues {
  std::vector<int> quantities;
  std::vector<Array<float>> values;
};

// What the devices are worth to one client, before losses and costs.
struct ClientValues {
  explicit ClientValues(int devices)
      : values{Array<double>(devices), Array<double>(devices)},
        late_values(devices),
        overlaps(devices) {}

  Looks looks;
  std::array<double, kLooks> weights{};  // of their values, in the score
  std::array<Array<double>, kLooks> values;
  // For the first look that is still ahead, as PollValues::compute_late gives them.
  Array<double> late_values;
  Array<float> overlaps;
  int upkeep = 0;  // which of the planner's StateValues
};

class Planner {
 public:
  explicit Planner(const Setup& setup);

  // Fills the schedule's scores and top clients. `poll_values` must have begun.
  // Late values serve only as features, and are worked out only if `for_network`.
  void score(const Situation& now, PollValues& poll_values, bool for_network);

  // What the last call saw.
  [[nodiscard]] const std::vector<ClientValues>& clients() const { return clients_; }
  // Over all quantities, if that call was `for_network`.
  [[nodiscard]] const Array<float>& state_values(int index) const {
    return states_[0].values[index];
  }
  // Delivery over cost.
  [[nodiscard]] std::span<const double> yields() const { return yields_; }

 private:
  int find_state_values(const std::vector<int>& quantities, int devices);
  void find_looks(const Situation& now, const PollValues& poll_values);
  void follow_baseline(const Situation& now, PollValues& poll_values);
  void share_action_values(const Situation& now, const Query& query);
  void add_client(const Situation& now, int index);
  void value_looks(const Setup& setup, const Allowance& allowance, PollValues& poll_values,
                   bool for_network);

  std::vector<ClientValues> clients_;
  std::vector<int> order_;  // of all looks, by wait
  std::vector<StateValues> states_;
  Array<double> largest_gains_;
  std::vector<double> yields_;
  std::vector<double> lessons_;
  std::vector<double> action_shares_;
  std::vector<double> row_;  // of one query's members
};

}  // namespace edgecore
