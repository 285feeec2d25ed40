// Each sensor's latest readings, for the learner. Its size is fixed.
#pragma once

#include <cstdint>
#include <vector>

#include "math/archive.hpp"

namespace edgecore {

struct PastReading {
  std::int64_t slot = 0;
  double value = 0;
};

class History {
 public:
  History(int sensors, int capacity);
  // Many for a small site, and still enough for each sensor of a large one.
  static int usual_capacity(int sensors);

  // A sensor keeps one reading a slot.
  void add(int sensor, const PastReading& reading);
  void forget_since(int sensor, std::int64_t slot);

  [[nodiscard]] int capacity() const { return capacity_; }
  [[nodiscard]] int size(int sensor) const { return rings_[sensor].size; }
  // The latest has age 0.
  [[nodiscard]] const PastReading& at(int sensor, int age) const {
    return readings_[place(sensor, age)];
  }
  // The age of the latest reading that is no later than `slot`; `size` if there is none. It is
  // found the sooner, the nearer it is to `least_age`.
  [[nodiscard]] int age_at(int sensor, std::int64_t slot, int least_age = 0) const;

  void archive(const Archive& sensors);

 private:
  struct Ring {
    int latest = 0;
    int size = 0;
  };
  [[nodiscard]] std::size_t place(int sensor, int age) const {
    const int index = rings_[sensor].latest - age;
    return static_cast<std::size_t>(sensor) * capacity_ + (index < 0 ? index + capacity_ : index);
  }

  int capacity_;
  std::vector<Ring> rings_;
  std::vector<PastReading> readings_;
};

}  // namespace edgecore
