// The belief carried ahead to a coming query, with what each sensor's reading would change.
//
// Polling sensor n now moves the quantities' mean h slots ahead by u ξ, where ξ is standard normal
// and u = C Aʰ P hₙ / √(hₙᵀ P hₙ + rₙ).
#pragma once

#include "engine/horizons.hpp"
#include "filter/kalman.hpp"
#include "queries/gaussian.hpp"
#include "queries/query.hpp"

namespace edgecore {

class Outlook {
 public:
  explicit Outlook(const Model& model);

  // Call when the model's dynamics have changed.
  void forget(const Model& model);

  // Takes the belief to look ahead from. Both arguments must outlive the calls that follow.
  void begin(const Model& model, const Belief& belief, std::int64_t slot, double time);

  // All quantities, `wait` slots ahead. Waits must not decrease between calls to `begin`; clients
  // that ask in the same slot share the work.
  Gaussian& ahead(int wait);
  // The members of `query` alone.
  Gaussian& ahead(int wait, const Query& query);

  // The variance of what each sensor measures now, over unit().
  [[nodiscard]] const Array<float>& sensed_variances() const { return sensed_variances_; }
  [[nodiscard]] double unit() const { return unit_; }

 private:
  void project(int wait);

  const Model* model_ = nullptr;
  std::int64_t slot_ = 0;
  double time_ = 0;
  double unit_ = 1;
  int wait_ = 0;  // that `state_` has been carried to
  bool projected_ = false;
  Horizons horizons_;
  Array<double> state_;
  Array<double> next_state_;
  Matrix<float> observation_;  // Hᵀ, M×N
  Matrix<float> covariance_;   // P over unit²
  Matrix<float> gains_;        // M×N: u for the state itself, now
  Matrix<float> product_;      // M×K
  Array<float> sensed_variances_;
  Array<float> scales_;
  Gaussian whole_;
  Gaussian part_;
};

}  // namespace edgecore
