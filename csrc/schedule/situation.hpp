#pragma once

#include <cstdint>

#include "filter/last_values.hpp"
#include "schedule/estimator.hpp"
#include "schedule/schedule.hpp"

namespace edgecore {

enum class Effort : std::uint8_t { kFull, kFewerSamples, kCheapPolicy };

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
  double fallback_share;  // as Points gives it
  Effort effort;

  // Whether a rule may choose this device.
  [[nodiscard]] bool can_choose(int device) const {
    return schedule.can_wait[device] == 0 && schedule.is_eligible(setup, device, belief.slot) &&
           !schedule.allowance.is_declined(device);
  }
};

}  // namespace edgecore
