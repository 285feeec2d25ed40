// The polls that are owed in a slot, whatever the policy.
#pragma once

#include <vector>

#include "schedule/schedule.hpp"

namespace edgecore {

class Obligations {
 public:
  explicit Obligations(int devices) : owed_(devices) {}

  // Those that were asked for come first, and then those past the age cap, the oldest first.
  void collect(const Setup& setup, const Tuning& tuning, Schedule& schedule, std::int64_t slot);
  // The first that has not been planned. Its device is kNoDevice if there is none.
  Poll next(const Schedule& schedule);

 private:
  std::vector<Poll> owed_;
  int count_ = 0;
  int next_ = 0;
};

}  // namespace edgecore
