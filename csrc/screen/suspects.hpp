// The sensors that seem to lie. Each is judged against its own past and the others of its kind.
#pragma once

#include "screen/drift_detector.hpp"
#include "screen/stuck_detector.hpp"
#include "screen/wild_detector.hpp"

namespace edgecore {

enum class Fault : std::uint8_t { kNone, kStuck, kDrifting, kWild };

struct Suspicion {
  Fault fault = Fault::kNone;
  std::int64_t flagged = 0;  // the slot
};

class Suspects {
 public:
  Suspects(const Model& model, double round_slots);

  void advance(const Model& model, std::int64_t slot) { drift_.advance(model, slot); }
  // Returns what is wrong with this reading. `now` is later than the reading's slot if that came
  // late.
  Fault examine(const Model& model, const JudgedReading& reading, std::int64_t now);

  const Suspicion& operator[](int sensor) const { return suspicions_[sensor]; }
  [[nodiscard]] bool may_be_stuck(int sensor) const { return stuck_.is_doubtful(sensor); }
  [[nodiscard]] int standing() const { return standing_; }
  // The first slot whose reading a suspect may have lied in.
  [[nodiscard]] std::int64_t began(int sensor) const;
  // What a sensor that is stuck was last believed to measure.
  [[nodiscard]] double value_before(int sensor) const { return stuck_.run(sensor).before; }

  void archive(const Archive& archive);

 private:
  // A wild value that a sensor keeps coming back to.
  struct ErrorValue {
    double value = 0;
    int visits = 0;
    int readings_since = 0;
  };

  bool has_error_value(const JudgedReading& reading, bool is_wild);

  std::vector<Suspicion> suspicions_;
  std::vector<ErrorValue> error_values_;
  int standing_ = 0;
  StuckDetector stuck_;
  DriftDetector drift_;
  WildDetector wild_;
};

}  // namespace edgecore
