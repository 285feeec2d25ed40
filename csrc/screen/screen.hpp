// Judges each reading before it is believed. A reading goes in, and one verdict comes out.
#pragma once

#include <optional>

#include "screen/outlier_gate.hpp"
#include "screen/suspects.hpp"

namespace edgecore {

struct ScreenRules {
  double gate = 0;  // in deviations; 0 is off
  bool can_recheck = true;
  bool ignores_stuck = false;
};

struct Verdict {
  Action action = Action::kUse;
  Fault fault = Fault::kNone;  // a reading with one teaches the model nothing
  bool is_new_fault = false;
  bool is_usual = true;  // so that it shows how the sensor changes
};

class Screen {
 public:
  // Only real devices can be suspects.
  Screen(const Model& model, bool has_real_devices, double round_slots);

  // `now` is later than the reading's slot if that came late.
  Verdict judge(const Model& model, const JudgedReading& reading, const ScreenRules& rules,
                std::int64_t now);

  void archive(const Archive& archive);

  OutlierGate gate;
  std::optional<Suspects> suspects;
};

}  // namespace edgecore
