// Chooses a slot's polls: obligations first, then the rule, within the budgets.
#pragma once

#include <span>

#include "schedule/budgets.hpp"
#include "schedule/obligations.hpp"
#include "schedule/rules.hpp"

namespace edgecore {

class Scheduler {
 public:
  explicit Scheduler(const Setup& setup);

  void set_rule(Rule rule, int greedy_client) { rules_.set_rule(rule, greedy_client); }
  [[nodiscard]] const Rules& rules() const { return rules_; }

  // The next poll, with no plan made. It returns what Rules::choose does.
  int propose(const Situation& now);
  // Adds polls to the slot's plan, starting with `picked` if that is a device. It returns true if
  // it has stopped for scores, and is then to be called again with their pick.
  bool plan(const Situation& now, int picked);

  // Each device's value to an answer now, after its loss. Valid until the next call.
  std::span<const double> values_now(const Situation& now, const Query& query,
                                     const NoiseTable* noise, int passes);

  AgeLoad age_load(const Setup& setup, const Schedule& schedule, int pool) {
    return obligations_.age_load(setup, schedule, pool);
  }
  [[nodiscard]] static int most_polls(const Setup& setup) { return edgecore::most_polls(setup); }

 private:
  int next_choice(const Situation& now);
  void add_if_worth_its_price(const Situation& now, int device);

  Obligations obligations_;
  Budgets budgets_;
  Rules rules_;
  PollBatch batch_;
};

}  // namespace edgecore
