#include "learn/history.hpp"

namespace edgecore {

History::History(int sensors, int capacity)
    : capacity_(capacity),
      rings_(sensors),
      readings_(static_cast<std::size_t>(sensors) * capacity) {}

int History::usual_capacity(int sensors) { return std::clamp(32768 / sensors, 128, 2048); }

void History::add(int sensor, const PastReading& reading) {
  Ring& ring = rings_[sensor];
  int age = 0;
  while (age < ring.size && at(sensor, age).slot > reading.slot) {
    ++age;
  }
  if (age == capacity_) {
    return;
  }
  if (age == ring.size || at(sensor, age).slot < reading.slot) {
    ring.latest = (ring.latest + 1) % capacity_;
    ring.size = std::min(ring.size + 1, capacity_);
    for (int later = 0; later < age; ++later) {
      readings_[place(sensor, later)] = at(sensor, later + 1);
    }
  }
  readings_[place(sensor, age)] = reading;
}

void History::forget_since(int sensor, std::int64_t slot) {
  const int count = age_at(sensor, slot - 1);
  Ring& ring = rings_[sensor];
  ring.latest = (ring.latest + capacity_ - count) % capacity_;
  ring.size -= count;
}

int History::age_at(int sensor, std::int64_t slot, int least_age) const {
  int later = least_age;
  int earlier = later;
  for (int stride = 1; earlier < size(sensor) && at(sensor, earlier).slot > slot; stride *= 4) {
    later = earlier + 1;
    earlier = std::min(earlier + stride, size(sensor));
  }
  while (later < earlier) {
    const int middle = (later + earlier) / 2;
    if (at(sensor, middle).slot > slot) {
      later = middle + 1;
    } else {
      earlier = middle;
    }
  }
  return later;
}

// Each sensor's readings are stored in order, the latest last, so that a site of another size can
// cut or pad them.
void History::archive(const Archive& sensors) {
  for (int n = 0; n < size_of(rings_); ++n) {
    const auto begin = readings_.begin() + static_cast<std::ptrdiff_t>(n) * capacity_;
    std::rotate(begin, begin + (rings_[n].latest + 1) % capacity_, begin + capacity_);
    rings_[n].latest = capacity_ - 1;
  }
  sensors.column("history_size", rings_, &Ring::size);
  sensors.column("history_slots", readings_, &PastReading::slot);
  sensors.column("history_values", readings_, &PastReading::value);
  for (int n = 0; n < size_of(rings_); ++n) {
    rings_[n].size = std::clamp(rings_[n].size, 0, capacity_);
    for (int age = 1; age < size(n); ++age) {
      if (at(n, age).slot >= at(n, age - 1).slot) {
        rings_[n].size = age;  // slots of another length can put two readings in one
      }
    }
  }
}

}  // namespace edgecore
