#include "filter/last_values.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kUnknownSpread = 1e6;     // before any sensor of the kind has been read
constexpr double kFirstChange = 0.02;      // of the first reading: the guess at a change
constexpr double kSmallestChange = 0.001;  // of the first reading, until a smaller one is seen
constexpr double kDriftMargin = 4;         // changes this many times the usual one are expected
constexpr int kMemory = 50;                // readings
constexpr int kKindMemory = 1000;
constexpr int kFewestKindChanges = 8;  // after so many, they say more than a reading's size does
constexpr double kLargestSurprise = 8;
constexpr double kSurpriseRate = 0.15;
constexpr int kMostCounted = 1'000'000;

}  // namespace

LastValues::LastValues(const Model& model, double round_slots)
    : records_(model.sensors()),
      largest_first_sizes_(model.warps.size()),
      kind_changes_(model.warps.size()),
      round_slots_(round_slots),
      others_(model.warps.size()),
      scratch_(model.sensors()) {}

void LastValues::add(const Model& model, int sensor, std::int64_t slot, double value,
                     bool is_usual) {
  LastValue& last = records_[sensor];
  if (last.readings > 0 && slot < last.slot) {
    return;
  }
  if (last.readings <= 0) {
    double& largest = largest_first_sizes_[model.sensor_kinds[sensor]];
    last.first_size = value != 0 ? std::abs(value) : largest;
    last.first_size = last.first_size > 0 ? std::max(last.first_size, 1e-30) : 1;
    largest = std::max(largest, last.first_size);
    last.mean_gap = round_slots_;
    last.smallest_change = kSmallestChange * last.first_size;
  } else if (is_usual) {
    const double step = std::abs(value - last.value);
    KindChanges& changes = kind_changes_[model.sensor_kinds[sensor]];
    changes = {changes.count + static_cast<double>(step > 0),
               std::max(step, changes.largest * (1 - 1.0 / kKindMemory))};
    const int count = std::min(last.readings, kMemory);
    last.mean_gap += (static_cast<double>(slot - last.slot) - last.mean_gap) / count;
    last.mean_square_change += (square(step) - last.mean_square_change) / count;
    last.smallest_change = step > 0 ? std::min(last.smallest_change, step) : last.smallest_change;
  }
  last.slot = slot;
  last.value = value;
  last.readings = std::clamp(last.readings + 1, 1, kMostCounted);
}

void LastValues::note_surprise(int sensor, double deviations) {
  LastValue& last = records_[sensor];
  last.surprise = std::clamp(deviations, -kLargestSurprise, kLargestSurprise);
  last.mean_square_surprise += kSurpriseRate * (square(last.surprise) - last.mean_square_surprise);
}

void LastValues::start_at(std::int64_t slot) {
  for (LastValue& last : records_) {
    last.slot = slot;
  }
}

double LastValues::change(const Model& model, int sensor) const {
  const LastValue& last = records_[sensor];
  const KindChanges& changes = kind_changes_[model.sensor_kinds[sensor]];
  const double fading_guess = kFirstChange * last.first_size / square(last.readings);
  double guess = std::max(fading_guess, last.smallest_change);
  if (changes.count >= kFewestKindChanges) {
    guess = std::min(guess, changes.largest);
  }
  return model.sensor_warp(sensor).slope(last.value) *
         std::max(guess, std::sqrt(last.mean_square_change));
}

double LastValues::drift(const Model& model, int sensor) const {
  return square(kDriftMargin * change(model, sensor)) / std::max(records_[sensor].mean_gap, 1.0);
}

Expectation LastValues::expect(const Model& model, int sensor, std::int64_t slot) const {
  const LastValue& last = records_[sensor];
  const auto age = static_cast<double>(std::abs(slot - last.slot));
  return {.mean = model.sensor_warp(sensor).forward(last.value),
          .variance = square(change(model, sensor)) + drift(model, sensor) * age};
}

Expectation LastValues::like_others(const Model& model, int kind) {
  auto end = scratch_.begin();
  double largest_change = 0;
  for (int n = 0; n < model.sensors(); ++n) {
    if (records_[n].readings > 0 && model.sensor_kinds[n] == kind) {
      *end++ = records_[n].value;
      largest_change = std::max(largest_change, change(model, n));
    }
  }
  if (end == scratch_.begin()) {
    return {.mean = 0, .variance = square(kUnknownSpread)};
  }
  const auto middle = scratch_.begin() + (end - scratch_.begin()) / 2;
  std::nth_element(scratch_.begin(), middle, end);
  const double mean = model.warps[kind].forward(*middle);
  double squares = 0;
  std::for_each(scratch_.begin(), end,
                [&](double value) { squares += square(model.warps[kind].forward(value) - mean); });
  return {.mean = mean,
          .variance = std::max(square(largest_change / kFirstChange),
                               squares / static_cast<double>(end - scratch_.begin()))};
}

void LastValues::write(const Model& model, const Filter& filter, Belief& belief,
                       std::span<double> drifts) {
  std::ranges::fill(others_, std::nullopt);
  for (const UnknownSensor& unknown : model.unknown) {
    const int sensor = unknown.sensor;
    if (records_[sensor].readings > 0) {
      filter.stand_in(belief, unknown, expect(model, sensor, belief.slot));
      drifts[sensor] = drift(model, sensor);
      continue;
    }
    std::optional<Expectation>& others = others_[model.sensor_kinds[sensor]];
    if (!others) {
      others = like_others(model, model.sensor_kinds[sensor]);
    }
    filter.stand_in(belief, unknown, *others);
    drifts[sensor] = 0;
  }
}

void LastValues::archive(const Archive& archive, const Model& model) {
  const Archive sensors = archive.part("sensors");
  archive.part("kinds").column("changes", kind_changes_, &KindChanges::count);
  archive.part("kinds").column("largest_change", kind_changes_, &KindChanges::largest);
  sensors.column("last_reading", records_, &LastValue::slot);
  sensors.column("last_value", records_, &LastValue::value);
  sensors.column("readings", records_, &LastValue::readings);
  sensors.column("mean_gap", records_, &LastValue::mean_gap);
  sensors.column("first_size", records_, &LastValue::first_size);
  sensors.column("smallest_change", records_, &LastValue::smallest_change);
  sensors.column("mean_square_change", records_, &LastValue::mean_square_change);
  sensors.column("last_surprise", records_, &LastValue::surprise);
  sensors.column("mean_square_surprise", records_, &LastValue::mean_square_surprise);
  for (int n = 0; n < model.sensors(); ++n) {
    double& largest = largest_first_sizes_[model.sensor_kinds[n]];
    largest = std::max(largest, records_[n].first_size);
  }
}

}  // namespace edgecore
