// The sensors that a model knows nothing of. filter/last_values.hpp stands in for it there.
#pragma once

#include <vector>

#include "math/matrix.hpp"

namespace edgecore {

// It has a state and a quantity to itself. In a factor model both have the sensor's number.
struct UnknownSensor {
  int sensor = 0;
  int state = 0;
  int quantity = 0;
};

class UnknownSensors {
 public:
  UnknownSensors() = default;
  explicit UnknownSensors(int sensors) : listed_(sensors), places_(sensors, -1) {}

  void add(const UnknownSensor& unknown) {
    places_[unknown.sensor] = count_;
    listed_[count_++] = unknown;
  }
  // For a model in which sensor n measures quantity n.
  void add(int sensor) { add({sensor, sensor, sensor}); }
  void add_all() {
    clear();
    for (int sensor = 0; sensor < capacity(); ++sensor) {
      add(sensor);
    }
  }
  void clear() {
    count_ = 0;
    std::ranges::fill(places_, -1);
  }

  [[nodiscard]] bool contains(int sensor) const { return places_[sensor] >= 0; }
  [[nodiscard]] const UnknownSensor& of(int sensor) const { return listed_[places_[sensor]]; }
  [[nodiscard]] int size() const { return count_; }
  [[nodiscard]] int capacity() const { return size_of(listed_); }
  [[nodiscard]] const UnknownSensor* begin() const { return listed_.data(); }
  [[nodiscard]] const UnknownSensor* end() const { return listed_.data() + count_; }

 private:
  std::vector<UnknownSensor> listed_;
  std::vector<int> places_;  // by sensor, in `listed_`
  int count_ = 0;
};

}  // namespace edgecore
