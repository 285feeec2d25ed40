// Whether to make a poll that is not owed, or to save it: for a query to come, or for good.
#pragma once

#include <cstdint>
#include <vector>

#include "schedule/poll_batch.hpp"
#include "schedule/rule.hpp"

namespace edgecore {

enum class Demand : std::uint8_t { kNone, kForClients, kForFloor };

// In one slot.
int most_polls(const Setup& setup);

class Budgets {
 public:
  explicit Budgets(int devices) : values_(devices), ones_(devices, 1) {}

  Demand demand(const Situation& now, PollBatch& batch, Rule rule);
  // Call when the slot's plan is complete. It moves the share that the tolerances get.
  void judge_tolerances(const Situation& now, PollBatch& batch);

 private:
  bool would_miss_tolerance(const Situation& now, PollBatch& batch);
  bool can_meet(const Situation& now, PollBatch& batch, const Client& client, int wait,
                int later_slots);

  std::vector<double> values_;
  std::vector<double> ones_;
};

}  // namespace edgecore
