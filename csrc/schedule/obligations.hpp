// The polls that are owed in a slot, whatever the policy.
#pragma once

#include <vector>

#include "schedule/deadlines.hpp"

namespace edgecore {

class Obligations {
 public:
  explicit Obligations(const Setup& setup);

  // Those with a deadline come first, then those that were asked for, and then those past the age
  // cap or at a period's edge, the oldest first.
  void collect(const Setup& setup, const Tuning& tuning, Schedule& schedule, std::int64_t slot);
  // The first that is not planned and whose pools are open. Its device is kNoDevice if there is
  // none.
  Poll next(const Schedule& schedule);

  AgeLoad age_load(const Setup& setup, const Schedule& schedule, int pool) {
    return deadlines_[pool].load(setup, schedule);
  }

 private:
  enum class Urgency : std::uint8_t { kBeforeDeadlines, kDeadline, kAskedFor, kOld };
  struct Owed {
    Poll poll;
    Urgency urgency = Urgency::kOld;
    std::int64_t place = 0;  // among those that are as urgent
  };

  [[nodiscard]] bool is_overloaded(const Options& options, int device) const;
  void find_edge_polls(const Setup& setup, const Schedule& schedule);

  std::vector<Deadlines> deadlines_;  // by pool
  std::vector<Owed> owed_;  // a device may be listed by each of its pools, and for one other reason
  std::vector<double> edge_rounds_;  // by pool: the slots that it takes to read a tally's counters
  std::vector<bool> is_at_edge_;     // by device
  int count_ = 0;
  int next_ = 0;
};

}  // namespace edgecore
