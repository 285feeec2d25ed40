// A slot's polls go out together, so each is chosen before the others' readings are known.
//
// This holds what the earlier ones will do to the belief, and lets one scoring choose several.
#pragma once

#include <span>
#include <vector>

#include "schedule/situation.hpp"

namespace edgecore {

class PollBatch {
 public:
  explicit PollBatch(int devices) : ranking_(devices), worths_(devices) {}

  // Call first whenever the scheduler is called. Nothing here outlasts that call.
  void begin(const Schedule& schedule);

  // As the polls planned so far will leave it.
  const Belief& belief(const Situation& now);
  // The values of further polls, under that belief.
  PollValues& poll_values(const Situation& now);

  // Whether one scoring can choose all of the slot's polls. The last two are then used in place of
  // `poll_values` and `rank`, and count each poll for what it tells of its own device.
  static bool can_choose_at_once(const Situation& now);
  static bool has_many_polls(const Situation& now);
  static PollValues& own_values(const Situation& now);
  int rank_all(const Situation& now, std::span<const double> scores);

  // Returns the best device. Among equal scores that is the one which was polled longest ago.
  int rank(const Situation& now, std::span<const double> scores);
  // Whether those scores chose more, which `next` then gives.
  [[nodiscard]] bool has_next() const { return taken_ < ranked_; }
  int next() { return ranking_[taken_++]; }
  // Drops the next ones while their link or their quota has closed since.
  void pass_over_closed(const Allowance& allowance) {
    while (has_next() &&
           (!allowance.admits(ranking_[taken_]) || allowance.is_declined(ranking_[taken_]))) {
      ++taken_;
    }
  }

  // From the planner's scores.
  void write_short_list(const Situation& now);

 private:
  void vary(const Situation& now, std::span<const double> scores, int listed);

  int assumed_ = 0;             // the polls before this one are in the estimator's assumed belief
  std::vector<int> ranking_;    // the devices that the last scores chose, the best first
  std::vector<double> worths_;  // of those
  int ranked_ = 0;
  int taken_ = 0;  // of those
};

}  // namespace edgecore
