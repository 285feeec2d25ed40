// The rules that can choose a poll, and what the scheduler must know of each.
#pragma once

#include <cstdint>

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
  kPointNetwork,   // the planner, with each point's poll worth what the points' network says
};

// Whether it values a poll by the queries to come, so that the allowance can be saved for them.
constexpr bool plans_ahead(Rule rule) {
  return rule == Rule::kLookahead || rule == Rule::kListNetwork || rule == Rule::kPointNetwork;
}

constexpr bool ignores_model(Rule rule) {
  return rule == Rule::kRoundRobin || rule == Rule::kRandom || rule == Rule::kMaxAge;
}

// Whether it was trained on the model that the engine was given.
constexpr bool needs_given_model(Rule rule) {
  return rule == Rule::kDeviceNetwork || rule == Rule::kRawNetwork;
}

}  // namespace edgecore
