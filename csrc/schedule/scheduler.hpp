// Chooses a slot's polls: obligations first, then the policy, within the allowance.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "schedule/obligations.hpp"
#include "schedule/planner.hpp"
#include "schedule/situation.hpp"

namespace edgecore {

enum class Rule : std::uint8_t {
  kRoundRobin,
  kRandom,
  kMaxAge,
  kGreedy,
  kLookahead,
  kListNetwork,    // the caller scores the features of the planner's short list
  kDeviceNetwork,  // the caller scores the per-device features
  kRawNetwork,     // the caller scores the raw features
};

inline constexpr int kNeedsScores = -2;

class Scheduler {
 public:
  explicit Scheduler(const Setup& setup);

  void set_rule(Rule rule, int greedy_client);
  [[nodiscard]] bool needs_given_model() const { return rule_ >= Rule::kDeviceNetwork; }

  // A device, kNoDevice, or kNeedsScores: then `pick` takes the scores for `features`.
  int propose(const Situation& now);
  template <class T>
  [[nodiscard]] int pick(const Situation& now, std::span<const T> scores) const;
  // The scores that it takes, and whether one of them can win.
  [[nodiscard]] int choices() const {
    return rule_ == Rule::kListNetwork ? ShortList::kSize : size_of(values_);
  }
  [[nodiscard]] bool can_pick(const Situation& now, int choice) const {
    return rule_ == Rule::kListNetwork ? choice < now.schedule.short_list.size
                                       : is_eligible(now, choice);
  }
  [[nodiscard]] std::span<const float> features(const Setup& setup) const;

  // Adds polls to the slot's plan, starting with `picked` if that is a device. It returns true if
  // it has stopped for scores, and is then to be called again with their pick.
  bool plan(const Situation& now, int picked);

  // Round robin passes the turn on for a reading that came with no plan.
  void note_unplanned_poll(const Setup& setup, const Model& model, Schedule& schedule,
                           std::int64_t slot, int device) const;

  // Each device's value to an answer now, after its loss. Valid until the next call.
  std::span<const double> values_now(const Situation& now, const Query& query,
                                     const NoiseTable* noise, int passes);

  [[nodiscard]] static bool is_eligible(const Situation& now, int device) {
    return now.schedule.is_eligible(now.setup, device, now.belief.slot);
  }
  [[nodiscard]] static int most_polls(const Setup& setup);

 private:
  // With nothing known, every policy is round robin.
  [[nodiscard]] Rule rule_for(const Model& model) const {
    return model.is_cold() ? Rule::kRoundRobin : rule_;
  }
  [[nodiscard]] bool plans_ahead(const Model& model) const {
    return rule_for(model) == Rule::kLookahead || rule_for(model) == Rule::kListNetwork;
  }
  void write_short_list(const Situation& now);
  void begin_choices(const Situation& now);
  int next_choice(const Situation& now);
  [[nodiscard]] int follow_rule(const Situation& now) const;
  int follow_model(const Situation& now);
  int rank(const Situation& now, std::span<const double> scores);
  void vary(const Situation& now, std::span<const double> scores, int listed);
  const Belief& planning_belief(const Situation& now);
  void begin_values(const Situation& now);
  void write_values(const Situation& now, const Query& query, const NoiseTable* noise, int passes);
  // Whether to make a poll that is not owed.
  enum class Demand : std::uint8_t { kNone, kForClients, kForFloor };
  Demand demand(const Situation& now);
  bool would_miss_tolerance(const Situation& now);
  bool can_meet(const Situation& now, const Client& client, int wait, int later_slots);
  void judge_tolerances(const Situation& now);

  Rule rule_ = Rule::kLookahead;
  int greedy_client_ = 0;
  Planner planner_;
  std::vector<double> values_;
  std::vector<double> ones_;  // by device
  std::vector<float> features_;

  // These last for one call of `propose` or `plan`.
  Obligations obligations_;
  int assumed_ = 0;             // the polls before this one are in the estimator's assumed belief
  std::vector<int> ranking_;    // the devices that the last scores chose, the best first
  std::vector<double> worths_;  // of those
  int ranked_ = 0;
  int taken_ = 0;  // of those
};

}  // namespace edgecore
