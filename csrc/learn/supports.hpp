// Which values the sensors can have: the smallest change of each, and the floor or the ceiling
// at which a kind of quantity stops.
#pragma once

#include <vector>

#include "math/archive.hpp"
#include "model/model.hpp"

namespace edgecore {

class Supports {
 public:
  explicit Supports(const Model& model);

  void start_from(const Model& model);
  void add(int sensor, int kind, double earlier, double value);

  // The smallest change seen, or 0.
  [[nodiscard]] double resolution(int sensor) const { return smallest_changes_[sensor]; }
  void write_limits(int kind, Warp& warp) const;

  void archive(const Archive& sensors, const Archive& kinds);

 private:
  // The lowest value seen of late, or the highest with its sign changed.
  struct Extreme {
    double value = 1e100;
    double arrivals = 0;  // on it, each by another sensor than the last; fading
    int sensor = -1;
    double age = 0;  // readings since the last of them
  };

  std::vector<double> smallest_changes_;
  std::vector<Extreme> extremes_;  // two for each kind
};

}  // namespace edgecore
