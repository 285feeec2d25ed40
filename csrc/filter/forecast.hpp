// The belief carried ahead to a coming query, with what each sensor's reading would change.
//
// Polling sensor n now moves the quantities' mean h slots ahead by u ξ, where ξ is standard normal
// and u = C Aʰ P hₙ / √(hₙᵀ P hₙ + rₙ). A device's sensors are taken in turn, each given those
// before it, so that their ξ are independent.
#pragma once

#include "filter/belief.hpp"
#include "filter/conditions.hpp"
#include "filter/horizons.hpp"
#include "queries/gaussian.hpp"
#include "queries/query.hpp"

namespace edgecore {

class Forecast {
 public:
  static constexpr int kMostLateSensors = 16;

  explicit Forecast(const Model& model);

  // Call when the model's dynamics have changed.
  void forget(const Model& model);

  // Takes the belief to look ahead from. The model must outlive the calls that follow.
  void begin(const Model& model, const Belief& belief, const Conditions& conditions);

  // The members of `query`, `wait` slots ahead. Waits must not decrease between calls to `begin`;
  // clients that ask in the same slot share the work.
  Gaussian& ahead(int wait, const Query& query);

  // The mean of u² over `quantities` for each device, over the square of the model's unit.
  void state_values(int wait, std::span<const int> quantities, Array<float>& out);

  // Whether sensor n measures just quantity n, which the three calls below need.
  [[nodiscard]] bool senses_quantities() const { return senses_quantities_; }
  // The moves of polls made in the slot of the last `ahead`, and not now.
  Matrix<float>& late_moves(const Query& query);
  // The moves of polls made now, given what these sensors will read in that slot.
  Matrix<float>& moves_beside(const Query& query, std::span<const int> late_sensors);
  // How each sensor's reading now correlates with that of `sensor` in that slot.
  void correlations_with_late(int sensor, float* out) const;

  // What each sensor is expected to measure now, in the model's unit and its square.
  [[nodiscard]] const Array<double>& sensed_means() const { return sensed_means_; }
  [[nodiscard]] const Array<float>& sensed_variances() const { return sensed_variances_; }

 private:
  void project(int wait);
  void separate_readings(std::span<const int> sensors, std::span<const double> presences);
  void take_sensors(const Model& model);
  void write_noises(const Model& model, std::int64_t slot, Array<float>& out) const;
  [[nodiscard]] float reading_scale(int sensor, float variance) const {
    return 1 / std::sqrt(std::max(variance, 0.0F) + noises_[sensor]);
  }
  [[nodiscard]] float late_reading_scale(int sensor, float variance) const {
    return 1 / std::sqrt(std::max(variance, 0.0F) + late_noises_[sensor]);
  }

  const Model* model_ = nullptr;
  bool senses_quantities_;
  std::int64_t slot_ = 0;
  double time_ = 0;
  float extra_noise_ = 0;  // as a share of the model's
  std::span<const double> drifts_;
  double unit_ = 1;
  int wait_ = 0;  // that `state_` has been carried to
  bool projected_ = false;
  Horizons horizons_;
  LinearMap<float> observation_;
  Array<double> least_noises_;  // N
  Array<float> noises_;         // N, over unit²
  Array<float> late_noises_;    // the same in the slot of the last `ahead`
  Array<double> state_;
  Array<double> next_state_;
  Matrix<float> covariance_;  // P over unit²
  Matrix<float> gains_;       // M×N: u for the state itself, now
  Matrix<float> product_;     // M×K
  Matrix<float> scratch_;     // max(N, K)×M
  Matrix<float> spare_moves_;
  Matrix<float> late_gains_;  // a row for each late reading
  Array<double> sensed_means_;
  Array<float> sensed_variances_;
  Array<float> scales_;
  Array<float> by_sensor_;
  Gaussian whole_;
  Gaussian part_;
};

}  // namespace edgecore
