// Whether to make a poll that is not owed, or to save it: for a query to come, or for good.
#pragma once

#include <cstdint>
#include <vector>

#include "schedule/poll_batch.hpp"
#include "schedule/rule.hpp"
#include "schedule/within.hpp"

namespace edgecore {

enum class Demand : std::uint8_t { kNone, kForClients, kForFloor, kForWithin };

// In one slot.
int most_polls(const Setup& setup);

class Budgets {
 public:
  explicit Budgets(const Setup& setup);

  // For a `within`, it also says in the schedule which devices can wait.
  Demand demand(const Situation& now, PollBatch& batch, Rule rule);
  // Call when the slot's plan is complete. It moves the tolerances' share and the points' leeway.
  void close_plan(const Situation& now, PollBatch& batch);

 private:
  bool would_miss_within(const Situation& now, PollBatch& batch);
  bool would_miss_tolerance(const Situation& now, PollBatch& batch);
  bool can_meet(const Situation& now, PollBatch& batch, const Client& client, int wait,
                int later_slots);

  Within within_;
  std::vector<double> values_;
  std::vector<double> ones_;
};

}  // namespace edgecore
