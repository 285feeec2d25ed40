// Holds back a wild reading until another poll agrees with it.
#pragma once

#include <cstdint>
#include <vector>

#include "math/archive.hpp"

namespace edgecore {

enum class Action : std::uint8_t {
  kUse,
  kHold,      // wild: poll the sensor again
  kStep,      // wild, but believed: the quantity has really jumped
  kSetAside,  // its sensor is stuck, and the site ignores such readings
};

class OutlierGate {
 public:
  explicit OutlierGate(int sensors) : held_(sensors) {}

  // A wild reading from a sensor that `can_recheck` is false for is believed at once.
  Action judge(int sensor, double innovation, bool is_wild, bool can_recheck);
  void note_loss(int sensor);
  void release(int sensor) { held_[sensor] = {}; }

  [[nodiscard]] bool wants_recheck(int sensor) const { return held_[sensor].rechecks_left > 0; }

  void archive(const Archive& sensors);

 private:
  struct Held {
    double innovation = 0;
    int wild_readings = 0;
    int rechecks_left = 0;
  };

  std::vector<Held> held_;
};

}  // namespace edgecore
