// Chooses a slot's polls: obligations first, then the policy, within the allowance.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "learn/last_values.hpp"
#include "schedule/estimator.hpp"
#include "schedule/obligations.hpp"
#include "schedule/planner.hpp"

namespace edgecore {

enum class Rule : std::uint8_t {
  kRoundRobin,
  kRandom,
  kMaxAge,
  kGreedy,
  kLookahead,
  kDeviceNetwork,  // the caller scores the per-device features
  kRawNetwork,     // the caller scores the raw features
};

enum class Effort : std::uint8_t { kFull, kFewerSamples, kCheapPolicy };

inline constexpr int kNeedsScores = -2;

// What one call of the scheduler works on.
struct Situation {
  const Setup& setup;
  const Model& model;  // the one to plan by
  const Tuning& tuning;
  const Belief& belief;
  const LastValues& last_values;
  Schedule& schedule;
  Estimator& estimator;
  Conditions conditions;
  AnswerStyle style;
  Effort effort;
};

class Scheduler {
 public:
  explicit Scheduler(const Setup& setup);

  void set_rule(Rule rule, int greedy_client);
  [[nodiscard]] bool needs_given_model() const { return rule_ >= Rule::kDeviceNetwork; }

  // A device, kNoDevice, or kNeedsScores: then `pick` takes a score per device for `features`.
  int propose(const Situation& now);
  template <class T>
  static int pick(const Situation& now, std::span<const T> scores);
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
