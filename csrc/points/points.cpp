#include "points/points.hpp"

#include "math/normal.hpp"
#include "points/outlook.hpp"

namespace edgecore {
namespace {

constexpr double kErrorMemory = 600;  // readings
constexpr double kLargestError = 10;  // in a point's scale, so that one jump does not decide

}  // namespace

void PointRecords::archive(const Archive& archive) {
  archive.part("sensors").rows("habits", pasts, &Past::habits);
  archive.part("sensors").rows("recent", pasts, &Past::recent);
  archive.part("kinds").rows("peers", peers);
  archive.part("kinds").rows("calibration", calibrations);
}

Points::Points(const Model& site, std::span<const Habits> habits, double round_slots, bool can_hold)
    : present{std::vector<Past>(site.sensors()), std::vector<Peers>(site.warps.size()),
              std::vector<Calibration>(site.warps.size())},
      closed(can_hold ? present : PointRecords()),
      neighbours_(site.sensors()),
      peer_rates_(site.warps.size()),
      expected_(site.sensors()) {
  for (int n = 0; n < size_of(habits); ++n) {
    const Habits& own = present.pasts[n].habits = habits[n];
    if (KindReach& reach = present.peers[site.sensor_kinds[n]].reach; own.readings > 0) {
      reach.low.add(-own.lowest, -own.lowest, 0, 0, 0);
      reach.high.add(own.highest, own.highest, 0, 0, 0);
      reach.low.stride = reach.high.stride = std::max(reach.high.stride, own.deviation() / 4);
    }
  }
  for (const int kind : site.sensor_kinds) {
    peer_rates_[kind] += 1 / round_slots;
  }
  for (double& rate : peer_rates_) {
    rate = 1 / (1 + rate);
  }
}

void Points::expect(const Outlook& outlook) {
  expected_slot_ = outlook.now().slot;
  for (int n = 0; n < size_of(expected_); ++n) {
    const Distribution& own = outlook[n];
    expected_[n] = {own.knots, own.last, own.step, own.offer, outlook.lead(n)};
  }
}

void Points::add(const PointReading& reading) {
  Past& past = present.pasts[reading.sensor];
  if (past.recent.readings <= 0 || past.age(reading.measured) >= 0) {
    const Recent before = past.recent;
    const bool is_reset =
        reading.value < before.value && past.habits.nature(reading.declared) == Nature::kCounter;
    FilterView filter = reading.filter;
    filter.lead = expected_[reading.sensor].lead;
    past.add(reading.value, reading.measured, filter, reading.declared, present.peers[reading.kind],
             peer_rates_[reading.kind]);
    neighbours_.add(reading.sensor, before, is_reset, present.pasts);
  }
}

void Points::calibrate(const PointReading& reading) {
  const Past& past = present.pasts[reading.sensor];
  const auto& [knots, last, step, offer, lead] = expected_[reading.sensor];
  const double age = past.age(reading.measured);
  // A reading from after that slot, or from long before it, was expected for another age.
  const auto lateness = static_cast<double>(expected_slot_ - reading.measured.slot);
  if (past.recent.readings <= 0 || lateness < 0 || age <= 4 * lateness ||
      last != past.recent.value || !(knots.front() < knots.back()) ||
      !std::ranges::is_sorted(knots)) {
    return;
  }
  Distribution expected{.knots = knots,
                        .last = last,
                        .step = step,
                        .offer = offer,
                        .nature = past.habits.nature(reading.declared)};
  expected.take_moments();
  present.calibrations[reading.kind].add(expected, reading.value);
  const double error = reading.value - expected.shown(expected.mean);
  const double change = reading.value - last;
  const double unit =
      std::max(past.scale(age), std::max(std::abs(error), std::abs(change)) / kLargestError);
  // The first rounds say little of the later ones, so they are soon forgotten.
  const double memory = std::clamp(present.peers[reading.kind].readings / 4, 10.0, kErrorMemory);
  errors_ += square(error / unit) - errors_ / memory;
  last_errors_ += square(change / unit) - last_errors_ / memory;
}

double Points::fallback_share() const {
  double shortfall = 0;
  double readings = 1e-9;
  for (const Calibration& kind : present.calibrations) {
    shortfall += std::abs(kind.readings) * (1 - kind.kept_share());
    readings += std::abs(kind.readings);
  }
  return shortfall / readings;
}

void Points::archive(const Archive& state, bool is_open) {
  // Pairs go by their places, so they are kept apart from what a changed site carries over.
  neighbours_.archive(state.part("neighbours"));
  const Archive archive = state.part("points");
  const Archive slot = archive.part("slot");
  present.archive(archive);
  if (is_open) {
    closed = archive.is_loading() ? present : closed;
    closed.archive(slot.part("closed"));
    slot.number("closed_share", closed_share);
  }
  slot.number("expected", expected_slot_);
  slot.part("sensors").rows("expected", expected_);
  archive.number("errors", errors_);
  archive.number("last_errors", last_errors_);
  last_errors_ = std::max(last_errors_, 1e-100);
}

}  // namespace edgecore
