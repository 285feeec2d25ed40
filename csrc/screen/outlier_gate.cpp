#include "screen/outlier_gate.hpp"

namespace edgecore {
namespace {

constexpr int kRechecks = 3;
constexpr int kMostWildReadings = 3;

}  // namespace

Action OutlierGate::judge(int sensor, double innovation, bool is_wild, bool can_recheck) {
  Held& held = held_[sensor];
  if (is_wild && can_recheck) {
    const bool repeats =
        held.wild_readings > 0 && std::abs(innovation - held.innovation) < std::abs(innovation) / 2;
    if (!repeats && held.wild_readings + 1 < kMostWildReadings) {
      held = {innovation, held.wild_readings + 1, kRechecks};
      return Action::kHold;
    }
  }
  held = {};
  return is_wild ? Action::kStep : Action::kUse;
}

void OutlierGate::note_loss(int sensor) {
  held_[sensor].rechecks_left = std::max(held_[sensor].rechecks_left - 1, 0);
}

void OutlierGate::archive(const Archive& sensors) {
  sensors.column("held_innovation", held_, &Held::innovation);
  sensors.column("wild_readings", held_, &Held::wild_readings);
  sensors.column("rechecks_left", held_, &Held::rechecks_left);
}

}  // namespace edgecore
