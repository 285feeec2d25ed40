#include "screen/wild_detector.hpp"

#include <utility>

namespace edgecore {
namespace {

constexpr double kLeastSurprise = 100;
constexpr double kAbsurdMargins = 3;  // so far out, it need be no surprise
constexpr double kYoungRounds = 15;
constexpr double kConvincingChanges = 50;  // a sensor that lives out there has really moved
constexpr double kMemoryRounds = 20'000;

}  // namespace

WildDetector::WildDetector(const Model& model)
    : excursions_(model.sensors()), spans_(model.warps.size()) {
  for (const int kind : model.sensor_kinds) {
    ++spans_[kind].members;
  }
}

bool WildDetector::add(const JudgedReading& reading) {
  Excursion& own = excursions_[reading.sensor];
  Span& span = spans_[reading.kind];
  const double width = span.highest - span.lowest;
  const double outside = std::max(span.lowest - reading.value, reading.value - span.highest);
  // A young site has seen little of what it can do.
  const double margin = width * (1 + kYoungRounds / std::max(span.rounds, 1e-3));
  const double before = std::exchange(own.value, reading.value);
  const bool has_changed = before != kEndless && before != reading.value;
  const bool has_leapt = has_changed && std::abs(reading.value - before) > outside / 2 &&
                         (reading.surprise > kLeastSurprise || outside > kAbsurdMargins * margin);
  if (width > 0 && outside > margin && (own.changes > 0 || has_leapt)) {
    own.changes += static_cast<double>(has_changed);
    if (own.changes < kConvincingChanges) {
      return true;
    }
  }
  own.changes = 0;
  // A sensor may lie from its first reading on, so only a value that it moves to counts.
  if (!has_changed) {
    return false;
  }
  const double shrinkage = std::max(width, 0.0) / (kMemoryRounds * span.members);
  span.lowest = std::min(span.lowest + shrinkage, reading.value);
  span.highest = std::max(span.highest - shrinkage, reading.value);
  span.rounds += 1 / span.members;
  return false;
}

void WildDetector::archive(const Archive& sensors, const Archive& kinds) {
  sensors.column("wild_value", excursions_, &Excursion::value);
  sensors.column("wild_changes", excursions_, &Excursion::changes);
  kinds.column("lowest", spans_, &Span::lowest);
  kinds.column("highest", spans_, &Span::highest);
  kinds.column("rounds", spans_, &Span::rounds);
}

}  // namespace edgecore
