// The edges of the periods of a local clock, such as its quarter-hours or its days.
#pragma once

#include <span>

#include "schedule/setup.hpp"

namespace edgecore {

// Times are Unix seconds. A period of up to an hour comes twice in the hour that the clock repeats.
// A longer one takes that hour in, so a day has 23, 24 or 25 hours.
class LocalPeriods {
 public:
  LocalPeriods(std::span<const ZoneOffset> zone, double seconds) : zone_(zone), seconds_(seconds) {}

  [[nodiscard]] double edge_after(double time) const;
  [[nodiscard]] double edge_up_to(double time) const;

 private:
  [[nodiscard]] int offset_at(double time) const;
  [[nodiscard]] bool begins_with_edge(int offset) const;

  std::span<const ZoneOffset> zone_;
  double seconds_;
};

}  // namespace edgecore
