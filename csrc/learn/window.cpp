#include "learn/window.hpp"

#include <limits>

#include "filter/timeline.hpp"

namespace edgecore {

// Readings that are still to come push the oldest out, and must not change what is drawn.
std::pair<int, int> TrainingData::usable(int sensor) const {
  const int age = history.age_at(sensor, last_slot);
  return {age, std::min(history.size(sensor) - age, history.capacity() - kLongestDelay - 3)};
}

Window::Window() : members_(kWindowSensors), changes_(kWindowChanges) {}

// One sensor of each device. A device's quantities are often near copies, which would use up the
// shared sources, and since they are read together they have nothing to tell each other.
void Window::choose_members(const TrainingData& data, Random& random) {
  const Devices& devices = data.model.devices;
  const auto device_of = [&](const Member& member) { return devices.device_of(member.sensor); };
  member_count_ = 0;
  for (int attempt = 0; attempt < 4 * kWindowSensors && member_count_ < kWindowSensors; ++attempt) {
    const int sensor = random.below(data.model.sensors());
    if (!data.parameters.sensors[sensor].admitted ||
        std::ranges::count(members(), devices.device_of(sensor), device_of) > 0) {
      continue;
    }
    if (const auto [age, known] = data.usable(sensor); known > 1) {
      members_[member_count_++] = {
          .sensor = sensor, .known = known, .age = age, .end = age + known};
    }
  }
}

void Window::draw(const TrainingData& data, Random random) {
  const History& history = data.history;
  change_count_ = 0;
  choose_members(data, random);
  if (member_count_ == 0) {
    return;
  }
  const Member& first = members_[0];
  const auto span = static_cast<double>(history.at(first.sensor, first.age).slot -
                                        history.at(first.sensor, first.end - 1).slot);
  const double usual_gap = span / (first.known - 1);
  // Gaps of up to four rounds or so, and recent stretches more often than old ones.
  const double gap =
      std::pow(4 * std::max(usual_gap, data.round_slots) + kReferenceLag, random.uniform());
  const double reach = std::max(gap, usual_gap) * kWindowChanges / member_count_;
  const double back = std::pow(random.uniform(), 2) * std::max(span - reach / 2, 0.0);
  const std::int64_t last = data.last_slot - std::llround(back);
  constexpr std::int64_t kNoReading = std::numeric_limits<std::int64_t>::min();
  const auto next_slot = [&](const Member& member) {
    return member.age < member.end ? history.at(member.sensor, member.age).slot : kNoReading;
  };
  std::array<std::int64_t, kWindowSensors> slots{};
  slots.fill(kNoReading);
  for (int i = 0; i < member_count_; ++i) {
    members_[i].age = history.age_at(members_[i].sensor, last);
    slots[i] = next_slot(members_[i]);
  }
  while (change_count_ < kWindowChanges) {
    const std::int64_t slot = std::ranges::max(slots);
    if (slot == kNoReading) {
      break;
    }
    const auto latest = static_cast<int>(std::ranges::find(slots, slot) - slots.begin());
    take(data, latest);
    const std::int64_t skipped = 1 + static_cast<std::int64_t>(2 * (gap - 1) * random.uniform());
    Member& taken = members_[latest];
    taken.age = history.age_at(taken.sensor, slot - skipped, taken.age + 1);
    slots[latest] = next_slot(taken);
  }
}

void Window::take(const TrainingData& data, int index) {
  const Model& model = data.model;
  Member& member = members_[index];
  const int sensor = member.sensor;
  PastReading reading = data.history.at(sensor, member.age);
  reading.value = model.sensor_warp(sensor).forward(reading.value);
  std::array<double, kWaves> waves{};
  const double time =
      data.last_time - static_cast<double>(data.last_slot - reading.slot) * model.step;
  for_each_wave(time, model.period, model.baseline.rows() / 2, [&](int wave, double value) {
    waves[wave] = value;
    reading.value -= value * data.parameters.sum(sensor, model.sensor_kinds[sensor], kCycle + wave);
  });
  if (member.has_later) {
    Change& change = changes_[change_count_++];
    change = {index, reading.slot, member.later.slot, member.later.value - reading.value};
    std::ranges::transform(member.later_waves, waves, change.waves.begin(), std::minus{});
    ++member.changes;
  }
  member.has_later = true;
  member.later = reading;
  member.later_waves = waves;
}

}  // namespace edgecore
