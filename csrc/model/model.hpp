// The linear Gaussian model of a site: M states, N sensors and K quantities.
//
// It is dense, or it has `factors`. Then the dense matrices are empty, each sensor is a quantity,
// and the baseline has a column for each.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "math/linear_map.hpp"
#include "math/present.hpp"
#include "model/cycle.hpp"
#include "model/devices.hpp"
#include "model/factors.hpp"
#include "model/range.hpp"
#include "model/unknown_sensors.hpp"
#include "model/warp.hpp"
#include "points/habits.hpp"

namespace edgecore {

struct Dynamics {
  LinearMap<double> transition;  // M×M
  Matrix<double> noise;          // M×M
};

struct Model {
  std::vector<Dynamics> dynamics;               // the step into slot t uses entry t mod size
  std::vector<LinearMap<double>> observations;  // N×M each; slot t uses entry t mod size
  LinearMap<double> readout;                    // K×M
  std::vector<double> sensor_noise;             // N variances, or a stack of such rows
  std::vector<double> loss;                     // N chances, or a stack of such rows
  Array<double> mean;                           // M, before slot 0
  Matrix<double> covariance;                    // M×M, before slot 0
  Matrix<double> baseline;  // rows of M, added to the state: a level, then cos and sin per harmonic
  Devices devices;
  std::vector<Warp> warps;          // one for each kind of quantity
  std::vector<int> sensor_kinds;    // N
  std::vector<int> quantity_kinds;  // K
  std::vector<Habits> habits;       // N from the log that it was fitted to, or none
  UnknownSensors unknown;
  std::optional<Factors> factors;
  double period = kDay;      // of the baseline's cycle, in seconds
  double step = 0;           // seconds a slot
  double earlier_noise = 0;  // the largest variance in any process noise that has been replaced

  [[nodiscard]] int states() const { return mean.size(); }
  [[nodiscard]] int sensors() const { return devices.sensors(); }
  [[nodiscard]] int quantities() const { return size_of(quantity_kinds); }
  [[nodiscard]] bool adapts() const { return factors && factors->adapts; }
  [[nodiscard]] bool is_cold() const { return unknown.size() == sensors(); }

  [[nodiscard]] const Warp& sensor_warp(int sensor) const { return warps[sensor_kinds[sensor]]; }
  [[nodiscard]] const Warp& quantity_warp(int quantity) const {
    return warps[quantity_kinds[quantity]];
  }

  // The warped values for which the quantity lies in `range`, ends included.
  [[nodiscard]] Range warped_range(int quantity, Range range) const;

  [[nodiscard]] const Dynamics& dynamics_into(std::int64_t slot) const {
    return dynamics.size() == 1 ? dynamics[0] : dynamics[slot % size_of(dynamics)];
  }

  [[nodiscard]] const LinearMap<double>& observation_in(std::int64_t slot) const {
    return observations[place_in_stack(slot, size_of(observations))];
  }
  [[nodiscard]] double sensor_noise_in(std::int64_t slot, int sensor) const {
    return entry_in(sensor_noise, slot, sensor);
  }
  [[nodiscard]] double loss_in(std::int64_t slot, int sensor) const {
    return entry_in(loss, slot, sensor);
  }
  [[nodiscard]] bool readings_vary() const {
    return observations.size() > 1 || size_of(sensor_noise) > sensors();
  }
  [[nodiscard]] bool loss_varies() const { return size_of(loss) > sensors(); }

  // A standard deviation typical of the model. Single precision works in multiples of it.
  [[nodiscard]] double unit() const;

  // out = state + level + the cycle at `time` (Unix seconds). `out` may be `state`.
  void add_baseline(const double* state, double time, double* out) const;
  [[nodiscard]] double baseline_at(int column, double time) const;

  // Throws unless the shapes agree, so that the hot path need not check.
  void validate() const;

  // The slot is −1 before the first.
  static int place_in_stack(std::int64_t slot, int size) {
    return size == 1 ? 0 : static_cast<int>((slot % size + size) % size);
  }
  [[nodiscard]] double entry_in(const std::vector<double>& rows, std::int64_t slot,
                                int sensor) const {
    const int width = sensors();
    return size_of(rows) == width
               ? rows[sensor]
               : rows[place_in_stack(slot, size_of(rows) / width) * width + sensor];
  }
};

}  // namespace edgecore
