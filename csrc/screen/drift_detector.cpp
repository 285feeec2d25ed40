#include "screen/drift_detector.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kYoungRounds = 15;
constexpr int kFewestMembers = 4;
constexpr int kFewestReadings = 12;
constexpr double kMemory = 30 * kDay;
constexpr double kShortestMemory = 20'000;  // slots

}  // namespace

DriftDetector::DriftDetector(const Model& model, double round_slots)
    : refresh_slots_(1 + std::llround(std::min(round_slots / 4, 1e9))),
      memory_slots_(std::max(model.step > 0 ? kMemory / model.step : 0, kShortestMemory)),
      offsets_(model.sensors()),
      peers_(model.warps.size()),
      scratch_(model.sensors()) {}

template <class Value>
double DriftDetector::median(const Model& model, int kind, Value value_of) {
  int count = 0;
  for (int n = 0; n < size_of(offsets_); ++n) {
    if (model.sensor_kinds[n] == kind && offsets_[n].slot >= 0) {
      scratch_[count++] = value_of(offsets_[n]);
    }
  }
  peers_[kind].members = count;
  const auto chosen = scratch_.begin() + count / 2;
  std::nth_element(scratch_.begin(), chosen, scratch_.begin() + count);
  return count > 0 ? *chosen : 0;
}

void DriftDetector::advance(const Model& model, std::int64_t slot) {
  for (int kind = 0; kind < size_of(peers_); ++kind) {
    // The work is spread over the slots.
    if ((slot + kind) % refresh_slots_ == 0) {
      peers_[kind].middle = median(model, kind, [](const Offset& o) { return o.value; });
    }
    if ((slot + kind) % (4 * refresh_slots_) == 1) {
      peers_[kind].width =
          median(model, kind, [](const Offset& o) { return o.highest - o.lowest; });
    }
  }
}

bool DriftDetector::add(const JudgedReading& reading) {
  Offset& own = offsets_[reading.sensor];
  Peers& peers = peers_[reading.kind];
  const double offset = reading.value - peers.middle;
  const auto waited = static_cast<double>(std::max<std::int64_t>(reading.slot - own.slot, 0));
  own.value = reading.value;
  own.slot = std::max(reading.slot, own.slot);
  const auto start_anew = [&] {
    own = {own.value, own.slot, 1, offset, offset, offset, 0, 0, 0, own.slot, own.slot};
  };
  if (peers.members < kFewestMembers) {
    return false;
  }
  peers.rounds += 1 / peers.members;
  if (++own.readings <= 2) {  // the middle of the first round may have been of a few only
    const double readings = own.readings;
    start_anew();
    own.readings = readings;
    return false;
  }
  const double kept = std::exp(-waited / memory_slots_);
  own.furthest = offset < own.lowest || offset > own.highest ? own.slot : own.furthest;
  own.lowest = std::min(offset, offset + kept * (own.lowest - offset));
  own.highest = std::max(offset, offset + kept * (own.highest - offset));
  own.rise = std::max(kept * own.rise, offset - own.lowest);
  own.fall = std::max(kept * own.fall, own.highest - offset);
  own.jump = std::max(kept * own.jump, std::abs(offset - own.latest));
  own.latest = offset;

  const double distance = std::max(offset - own.lowest, own.highest - offset);
  // A young site has seen little of what it can do.
  const double caution = 1 + square(kYoungRounds / peers.rounds);
  const double limit =
      2 * caution * std::max({std::min(own.rise, own.fall), peers.width, own.jump});
  if (!own.is_drifting) {
    own.calm = distance <= limit / 2 ? own.slot : own.calm;
    own.is_drifting = distance > limit && own.readings >= kFewestReadings && peers.width > 0;
  } else if (own.slot - own.furthest > own.furthest - own.calm) {
    start_anew();  // it has stayed for as long as it took to get there, so it belongs there
  } else {
    own.is_drifting = distance > 0.6 * limit;
  }
  return own.is_drifting;
}

void DriftDetector::archive(const Archive& sensors, const Archive& kinds) {
  const Archive offset = sensors.part("offset");
  offset.column("value", offsets_, &Offset::value);
  offset.column("slot", offsets_, &Offset::slot);
  offset.column("readings", offsets_, &Offset::readings);
  offset.column("latest", offsets_, &Offset::latest);
  offset.column("lowest", offsets_, &Offset::lowest);
  offset.column("highest", offsets_, &Offset::highest);
  offset.column("rise", offsets_, &Offset::rise);
  offset.column("fall", offsets_, &Offset::fall);
  offset.column("jump", offsets_, &Offset::jump);
  offset.column("calm", offsets_, &Offset::calm);
  offset.column("furthest", offsets_, &Offset::furthest);
  offset.column("is_drifting", offsets_, &Offset::is_drifting);
  kinds.column("offset_rounds", peers_, &Peers::rounds);
  kinds.column("members", peers_, &Peers::members);
  kinds.column("middle", peers_, &Peers::middle);
  kinds.column("offset_width", peers_, &Peers::width);
}

}  // namespace edgecore
