// Finds a reading that is a great surprise, and lies far outside all that its kind has read.
#pragma once

#include <vector>

#include "math/archive.hpp"
#include "model/model.hpp"
#include "screen/judged_reading.hpp"

namespace edgecore {

class WildDetector {
 public:
  explicit WildDetector(const Model& model);

  bool add(const JudgedReading& reading);

  void archive(const Archive& sensors, const Archive& kinds);

 private:
  struct Excursion {
    double value = kEndless;  // its last
    double changes = 0;       // 0 while the sensor is within its kind's range
  };
  struct Span {
    double lowest = kEndless;
    double highest = -kEndless;
    double rounds = 0;  // the readings behind those, for each member
    double members = 0;
  };

  std::vector<Excursion> excursions_;
  std::vector<Span> spans_;  // by kind
};

}  // namespace edgecore
