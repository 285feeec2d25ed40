// Which devices must be polled in this slot, so that no `max_age` is passed in a later one.
// Each pool has its own.
//
// Each device is a job that comes back `max_age` slots after each poll. The jobs are laid out at
// their deadlines, in order. Wherever they cost more than the slots up to there allow, one is
// brought forward into this slot. That is the processor demand test for earliest deadline first.
#pragma once

#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "schedule/schedule.hpp"

namespace edgecore {

// What the ages ask of a pool. Those of dead devices ask for little.
struct AgeLoad {
  double needed = 0;   // in units of cost a slot
  double stretch = 1;  // on every age, while the allowance is less
};

class Deadlines {
 public:
  Deadlines(const Setup& setup, int pool, std::span<const int> devices);

  [[nodiscard]] bool has_any() const { return !promised_.empty(); }
  AgeLoad load(const Setup& setup, const Schedule& schedule);
  // The most urgent first. Valid until the next call.
  std::span<const int> due(const Setup& setup, const Schedule& schedule, std::int64_t slot);
  // As the last `due` found it.
  [[nodiscard]] bool is_overloaded() const { return stretch_ > 1; }

 private:
  // Times are in slots from now.
  struct Promise {
    int device = 0;
    double max_age = 0;  // the shortest of its sensors'; infinite if it is only watched
    double cost = 0;
    double age = 0;    // that is to be kept; infinite for a dead device with no `max_age`
    double first = 0;  // its first deadline
    double next = 0;   // the first that has not been laid out
    double jobs = 0;   // that have been
    bool can_move = false;
  };
  using Job = std::pair<double, int>;  // a deadline, and a place in `promised_`

  void take_costs(const Allowance& allowance);
  double needed(const Setup& setup, const Schedule& schedule, double rate);
  void start(const Setup& setup, const Schedule& schedule, std::int64_t slot);
  void push(int place);
  double lay_out(double deadline);
  [[nodiscard]] int best_to_move(double deadline) const;
  void move_forward(int place, double deadline);

  int pool_;
  std::vector<Promise> promised_;
  std::vector<int> others_;  // the devices that are polled, and have no deadline
  double cheapest_ = 0;
  double dearest_ = 0;
  double dearest_other_ = 0;
  double stretch_ = 1;

  std::vector<Job> heap_;
  int heap_size_ = 0;
  std::vector<int> order_;  // of places
  int ordered_ = 0;
  std::vector<int> due_;
  int due_count_ = 0;
};

}  // namespace edgecore
