#include "screen/screen.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kStepSurprise = 25;  // for a sensor that goes wild, or comes back from a fault

}  // namespace

Screen::Screen(const Model& model, bool has_real_devices, double round_slots)
    : gate(model.sensors()) {
  if (has_real_devices) {
    suspects.emplace(model, round_slots);
  }
}

Verdict Screen::judge(const Model& model, const JudgedReading& reading, const ScreenRules& rules,
                      std::int64_t now) {
  const int sensor = reading.sensor;
  const Fault earlier = suspects ? (*suspects)[sensor].fault : Fault::kNone;
  const Fault fault = suspects ? suspects->examine(model, reading, now) : Fault::kNone;
  const bool has_returned =
      fault != Fault::kWild && (earlier == Fault::kWild || earlier == Fault::kStuck);
  Verdict verdict{.fault = fault,
                  .is_new_fault = fault != Fault::kNone && fault != earlier,
                  .is_usual = fault != Fault::kWild && !has_returned};
  if (fault == Fault::kStuck && rules.ignores_stuck) {
    gate.release(sensor);
    verdict.action = Action::kSetAside;
  } else if (reading.drop > 0) {
    // A counter's next reading tells a reset from a glitch, even if nobody can ask for it.
    verdict.action = gate.judge(sensor, -reading.drop, true, true);
  } else {
    const bool is_wild = (rules.gate > 0 && reading.surprise > square(rules.gate)) ||
                         (!verdict.is_usual && reading.surprise > kStepSurprise);
    // A value that the point is known to take needs no second opinion, nor does the end of a fault.
    const bool wants_recheck = rules.can_recheck && !has_returned && !reading.is_familiar;
    verdict.action = gate.judge(sensor, reading.value - reading.expected, is_wild, wants_recheck);
  }
  return verdict;
}

void Screen::archive(const Archive& archive) {
  gate.archive(archive.part("sensors"));
  if (suspects) {
    suspects->archive(archive);
  }
}

}  // namespace edgecore
