#include "screen/suspects.hpp"

#include <utility>

namespace edgecore {
namespace {

constexpr int kFewestVisits = 3;
constexpr int kForgivingReadings = 200;

}  // namespace

Suspects::Suspects(const Model& model, double round_slots)
    : suspicions_(model.sensors()),
      error_values_(model.sensors()),
      stuck_(model),
      drift_(model, round_slots),
      wild_(model) {}

Fault Suspects::examine(const Model& model, const JudgedReading& reading, std::int64_t now) {
  // Standing still, leaping and leaving the others behind is what counters and states do.
  const bool is_level = reading.nature != Nature::kCounter && reading.nature != Nature::kState;
  const bool is_wild = is_level && wild_.add(reading);
  const bool is_stuck = is_level && stuck_.add(model, reading, is_wild);
  const bool keeps_failing = is_level && has_error_value(reading, is_wild);
  Fault fault = is_wild ? Fault::kWild : Fault::kNone;
  if (is_stuck || (keeps_failing && reading.value == error_values_[reading.sensor].value)) {
    fault = Fault::kStuck;
  } else if (!is_level) {
    drift_.leave_out(reading.sensor);
    stuck_.leave_out(reading.sensor);
  } else if (!is_wild && drift_.add(reading)) {
    fault = Fault::kDrifting;
  }
  // Its good readings in between count, and the flag stands.
  const Fault flag = keeps_failing ? Fault::kStuck : fault;
  if (Suspicion& suspicion = suspicions_[reading.sensor]; flag != suspicion.fault) {
    standing_ +=
        static_cast<int>(flag != Fault::kNone) - static_cast<int>(suspicion.fault != Fault::kNone);
    suspicion = {flag, now};
  }
  return fault;
}

bool Suspects::has_error_value(const JudgedReading& reading, bool is_wild) {
  ErrorValue& error = error_values_[reading.sensor];
  if (!is_wild) {
    error.readings_since = std::min(error.readings_since + 1, kForgivingReadings);
    error.visits = error.readings_since < kForgivingReadings ? error.visits : 0;
  } else if (reading.value != error.value) {
    error = error.visits < kFewestVisits ? ErrorValue{reading.value, 1} : error;
  } else if (std::exchange(error.readings_since, 0) > 0) {
    error.visits = std::min(error.visits + 1, kFewestVisits);
  }
  return error.visits >= kFewestVisits;
}

std::int64_t Suspects::began(int sensor) const {
  return suspicions_[sensor].fault == Fault::kDrifting ? drift_.last_calm(sensor) + 1
                                                       : stuck_.run(sensor).began;
}

void Suspects::archive(const Archive& archive) {
  const Archive sensors = archive.part("sensors");
  const Archive kinds = archive.part("kinds");
  sensors.column("fault", suspicions_, &Suspicion::fault);
  sensors.column("flagged", suspicions_, &Suspicion::flagged);
  sensors.column("error_value", error_values_, &ErrorValue::value);
  sensors.column("error_visits", error_values_, &ErrorValue::visits);
  sensors.column("readings_since_error", error_values_, &ErrorValue::readings_since);
  stuck_.archive(sensors, kinds);
  drift_.archive(sensors, kinds);
  wild_.archive(sensors, kinds);
  standing_ = 0;
  for (Suspicion& suspicion : suspicions_) {
    suspicion.fault = std::min(suspicion.fault, Fault::kWild);
    standing_ += static_cast<int>(suspicion.fault != Fault::kNone);
  }
}

}  // namespace edgecore
