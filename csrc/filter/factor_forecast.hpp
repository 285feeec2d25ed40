// What a factor belief says of every sensor's quantity, now or some slots ahead.
//
//   quantity n = means[n] + units[n] · (rootₙᵀ w + an error of its own),   w ~ N(0, I)
//
// The first `rank` entries of w are the belief's, so two forecasts from one belief share them.
#pragma once

#include "filter/belief.hpp"
#include "filter/conditions.hpp"

namespace edgecore {

class FactorForecast {
 public:
  explicit FactorForecast(const Factors& factors);

  void compute(const Model& model, const Belief& belief, int wait, const Conditions& conditions);

  // In warped units.
  [[nodiscard]] double variance(int sensor) const {
    return units[sensor] * units[sensor] * (shared_variances[sensor] + own_variances[sensor]);
  }

  int rank = 0;  // the rows of `root` that count
  Array<double> means;
  Array<double> units;  // the model's, but for a sensor that it does not know
  Matrix<float> root;
  Array<float> shared_variances;
  Array<double> own_variances;
  Array<double> own_covariances;  // of the own error then with the own error now

 private:
  void compute_root(const Factors& factors, const FactorBelief& belief, const Reach& reach);
  void compute_means(const Model& model, const Belief& belief, const Reach& reach);
  void compute_own(const Factors& factors, const FactorBelief& belief, const Reach& reach,
                   double noise_scale);

  Matrix<float> shared_root_;  // rank × K
  Matrix<float> unturned_;     // rank × N
  Array<float> weights_;
  Array<double> shared_means_;
  Array<double> block_weights_;
  std::vector<int> block_entries_;  // those whose weight is not zero
  Array<float> column_;
  Array<double> noises_;
};

}  // namespace edgecore
