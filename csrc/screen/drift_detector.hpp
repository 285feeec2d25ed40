// Finds a sensor that moves away from the others of its kind: one way, in small steps, and much
// further than it has ever swung or they have ever parted.
#pragma once

#include <vector>

#include "math/archive.hpp"
#include "model/model.hpp"
#include "screen/judged_reading.hpp"

namespace edgecore {

class DriftDetector {
 public:
  DriftDetector(const Model& model, double round_slots);

  // Keeps up with where each kind stands.
  void advance(const Model& model, std::int64_t slot);
  bool add(const JudgedReading& reading);
  void leave_out(int sensor) { offsets_[sensor] = {}; }
  // The last slot in which the sensor was near enough to the others.
  [[nodiscard]] std::int64_t last_calm(int sensor) const { return offsets_[sensor].calm; }

  void archive(const Archive& sensors, const Archive& kinds);

 private:
  // A sensor's offset from the middle of its kind.
  struct Offset {
    double value = 0;  // its last reading
    std::int64_t slot = -1;
    double readings = 0;
    double latest = 0;
    double lowest = 0;
    double highest = 0;
    double rise = 0;  // the largest so far
    double fall = 0;
    double jump = 0;  // the largest from one reading to the next
    std::int64_t calm = 0;
    std::int64_t furthest = 0;  // the slot of the last new lowest or highest
    bool is_drifting = false;
  };
  struct Peers {
    double members = 0;  // that have been read
    double rounds = 0;   // the readings of each, on average
    double middle = 0;
    double width = 0;  // the median range of their offsets
  };

  template <class Value>
  double median(const Model& model, int kind, Value value_of);

  std::int64_t refresh_slots_;
  double memory_slots_;
  std::vector<Offset> offsets_;
  std::vector<Peers> peers_;  // by kind
  std::vector<double> scratch_;
};

}  // namespace edgecore
