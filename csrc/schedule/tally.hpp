// How much some counters rose in each period of the local clock.
//
// A counter's total at an edge lies between its readings on either side. It is fixed once, on the
// line between those two, and serves both periods, so the periods add up to the counter's rise.
// A period closes when each counter has been read after its end, or has been waited for enough.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "queries/answer.hpp"
#include "schedule/health.hpp"
#include "schedule/running_total.hpp"

namespace edgecore {

class Tally {
 public:
  // `index` is among the options' tallies.
  Tally(const Setup& setup, int index);

  // Call in each slot before its plan and its readings, and after each reply. Slots that pass with
  // no call were a stop, and the periods that end in one are joined to the period before.
  void keep_time(const Setup& setup, const Health& health, std::int64_t slot, double time);
  // A reading that was believed. A late one is ignored if it is older than the last.
  void add(const Setup& setup, int sensor, double time, double value, bool is_late);

  // Whether an edge needs a reading now. Those before an edge begin `lead` seconds ahead of it.
  [[nodiscard]] bool wants_reading(int sensor, double lead) const;

  // Of the last period that has closed. There is no answer for a counter that was not yet read when
  // it began.
  [[nodiscard]] std::optional<Answer> answer(int sensor) const;
  [[nodiscard]] double answer_start() const { return answer_start_; }
  [[nodiscard]] double answer_end() const { return answer_end_; }
  [[nodiscard]] std::int64_t closed_in() const { return closed_in_; }

  void archive(const Archive& archive, const Setup& setup);

 private:
  // Snapshots store these as rows of numbers, so the fields must keep their order.
  struct Edge {
    double is_known = 0;
    double value = 0;  // of the running total, as are the next two
    double low = 0;
    double high = 0;
    double doubt_before = 0;  // the running total's, at the readings on either side
    double doubt_after = 0;
    double is_read = 0;  // a reading has followed it
  };
  struct Rise {
    double is_known = 0;
    double value = 0;
    double low = 0;
    double high = 0;
  };
  struct Counter {
    RunningTotal running;
    Edge start;
    Edge end;
    Rise rise;
  };

  [[nodiscard]] bool has_waited_enough(const Setup& setup, const Health& health) const;
  void close(const Setup& setup);
  void close(Counter& counter) const;

  int index_;
  std::vector<Counter> counters_;  // by sensor
  std::vector<bool> is_member_;
  bool has_readings_ = false;
  double start_ = 0;  // of the period that is being counted, in Unix seconds
  double end_ = 0;
  bool has_ended_ = false;
  double waited_ = 0;  // seconds in which it has run since then
  double answer_start_ = 0;
  double answer_end_ = 0;
  std::int64_t closed_in_ = -1;
  std::int64_t slot_ = -1;  // of the last `keep_time`
  double time_ = 0;
};

}  // namespace edgecore
