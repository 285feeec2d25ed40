// Which points must be read to stay inside their `within`.
//
// A point's risk is the chance that its answer is further than that from the truth. The promise is
// that its answers' mean risk is at most 1 − confidence. Just after a reading the risk is less,
// which leaves some leeway for later. The point is read again when that is used up.
#pragma once

#include <vector>

#include "schedule/poll_batch.hpp"

namespace edgecore {

class Within {
 public:
  explicit Within(const Setup& setup)
      : risks_(setup.model.quantities()),
        device_risks_(setup.model.devices.count()),
        order_(device_risks_.size()),
        excesses_(setup.options.first_quota()) {}

  // For a bounded client's query in `wait` slots. If polls must start now, it clears `can_wait` for
  // the devices that they may go to, and returns true.
  bool call_for_polls(const Situation& now, PollBatch& batch, int client, int wait);
  // Call when the plan is complete, in a slot in which the client may ask.
  void count_answer(const Situation& now, PollBatch& batch, int client);

 private:
  void write_risks(const Situation& now, PollBatch& batch, const Client& client, int wait);
  bool release_devices(const Situation& now, int wait);

  std::vector<double> risks_;         // by quantity
  std::vector<double> device_risks_;  // the highest of its points that must be read, or 0
  std::vector<int> order_;
  std::vector<double> excesses_;  // by link: the cost that its later slots have no room for
};

}  // namespace edgecore
