// Chooses a poll that is not owed, by the engine's rule.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "schedule/planner.hpp"
#include "schedule/poll_batch.hpp"
#include "schedule/rule.hpp"

namespace edgecore {

inline constexpr int kNeedsScores = -2;

class Rules {
 public:
  explicit Rules(const Setup& setup);

  void set_rule(Rule rule, int greedy_client);
  [[nodiscard]] Rule rule() const { return rule_; }
  // With nothing known, every policy is round robin.
  [[nodiscard]] Rule rule_for(const Model& model) const {
    return model.is_cold() ? Rule::kRoundRobin : rule_;
  }

  // A device, kNoDevice, or kNeedsScores: then `pick` takes the scores for `features`.
  int choose(const Situation& now, PollBatch& batch);
  template <class T>
  [[nodiscard]] int pick(const Situation& now, std::span<const T> scores) const;
  // Of the poll that it has just chosen, if the rule says.
  [[nodiscard]] std::optional<double> worth(const Situation& now, int device) const;
  // The scores that it takes, and whether one of them can win.
  [[nodiscard]] int choices() const {
    return rule_ == Rule::kListNetwork ? ShortList::kSize : size_of(values_);
  }
  [[nodiscard]] bool can_pick(const Situation& now, int choice) const {
    return rule_ == Rule::kListNetwork ? choice < now.schedule.short_list.size
                                       : now.can_choose(choice);
  }
  [[nodiscard]] std::span<const float> features(const Setup& setup) const;

  // Round robin passes the turn on for a reading that came with no plan.
  void note_unplanned_poll(const Setup& setup, const Model& model, Schedule& schedule,
                           std::int64_t slot, int device) const;

  // Each device's value to an answer now, after its loss. Valid until the next call.
  std::span<const double> values_now(const Situation& now, PollBatch& batch, const Query& query,
                                     const NoiseTable* noise, int passes,
                                     std::span<const double> withins = {});
  // Whether an earlier slot's scores choose this one's polls. `choose` then needs no outlook.
  [[nodiscard]] bool has_kept_scores(const Setup& setup, const Schedule& schedule,
                                     std::int64_t slot) const;

 private:
  void keep_scores(const Situation& now) const;
  [[nodiscard]] int follow_rule(const Situation& now) const;
  int follow_model(const Situation& now, PollBatch& batch);

  Rule rule_ = Rule::kLookahead;
  int greedy_client_ = 0;
  Planner planner_;
  std::vector<double> values_;
  std::vector<float> features_;
};

}  // namespace edgecore
