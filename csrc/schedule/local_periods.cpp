#include "schedule/local_periods.hpp"

#include <cmath>

namespace edgecore {

int LocalPeriods::offset_at(double time) const {
  const auto later = std::ranges::upper_bound(zone_, time, {}, &ZoneOffset::since);
  return std::max(static_cast<int>(later - zone_.begin()) - 1, 0);
}

// Whether the clock's jump to this offset ends a period.
bool LocalPeriods::begins_with_edge(int offset) const {
  const double before = zone_[offset].since + zone_[offset - 1].seconds;
  const double after = zone_[offset].since + zone_[offset].seconds;
  return std::ceil(before / seconds_) - 1 != std::floor(after / seconds_) ||
         before - after >= seconds_;
}

double LocalPeriods::edge_after(double time) const {
  for (int offset = offset_at(time);; ++offset) {
    const double ahead = zone_[offset].seconds;
    const double edge = (std::floor((time + ahead) / seconds_) + 1) * seconds_ - ahead;
    if (offset + 1 == size_of(zone_) || edge < zone_[offset + 1].since) {
      return edge;
    }
    time = zone_[offset + 1].since;
    if (begins_with_edge(offset + 1)) {
      return time;
    }
  }
}

double LocalPeriods::edge_up_to(double time) const {
  for (int offset = offset_at(time);; --offset) {
    const double ahead = zone_[offset].seconds;
    const double edge = std::floor((time + ahead) / seconds_) * seconds_ - ahead;
    if (offset == 0 || edge > zone_[offset].since) {
      return edge;
    }
    if (begins_with_edge(offset)) {
      return zone_[offset].since;
    }
    time = zone_[offset].since - 1;  // edges are whole seconds
  }
}

}  // namespace edgecore
