#include "learn/supports.hpp"

#include <array>
#include <utility>
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr double kMemory = 5000;  // readings of a kind

}  // namespace

Supports::Supports(const Model& model)
    : smallest_changes_(model.sensors()), extremes_(2 * model.warps.size()) {}

void Supports::add(int sensor, int kind, double earlier, double value) {
  double& smallest = smallest_changes_[sensor];
  if (const double change = std::abs(value - earlier); change > 1e-12 * std::abs(value)) {
    smallest = smallest > 0 ? std::min(smallest, change) : change;
  }
  for (int side = 0; side < 2; ++side) {
    Extreme& extreme = extremes_[2 * kind + side];
    const double inward = side == 0 ? value : -value;
    extreme.arrivals *= 1 - 1 / kMemory;
    if (inward < extreme.value || ++extreme.age > kMemory) {
      extreme = {.value = inward};
    } else if (inward == extreme.value) {
      extreme.arrivals +=
          static_cast<double>(value != earlier && std::exchange(extreme.sensor, sensor) != sensor);
      extreme.age = 0;
    }
  }
}

void Supports::write_limits(int kind, Warp& warp) const {
  const Extreme& low = extremes_[2 * kind];
  const Extreme& high = extremes_[2 * kind + 1];
  const bool apart = low.value < -high.value;
  warp.floor = apart && low.arrivals >= learning_tuning().limit_arrivals ? low.value : Warp{}.floor;
  warp.ceiling =
      apart && high.arrivals >= learning_tuning().limit_arrivals ? -high.value : Warp{}.ceiling;
}

void Supports::start_from(const Model& model) {
  for (int n = 0; n < size_of(model.habits); ++n) {
    smallest_changes_[n] = model.habits[n].smallest_change;
  }
  for (int kind = 0; kind < size_of(model.warps); ++kind) {
    const std::array ends{model.warps[kind].floor, -model.warps[kind].ceiling};
    for (int side = 0; side < 2; ++side) {
      if (std::isfinite(ends[side])) {
        extremes_[2 * kind + side] = {.value = ends[side],
                                      .arrivals = 3 * learning_tuning().limit_arrivals};
      }
    }
  }
}

void Supports::archive(const Archive& sensors, const Archive& kinds) {
  sensors.numbers("smallest_step", smallest_changes_);
  kinds.column("extremes", extremes_, &Extreme::value);
  kinds.column("extreme_arrivals", extremes_, &Extreme::arrivals);
  kinds.column("extreme_sensors", extremes_, &Extreme::sensor);
  kinds.column("extreme_ages", extremes_, &Extreme::age);
}

}  // namespace edgecore
