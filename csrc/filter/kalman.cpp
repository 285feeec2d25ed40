#include "filter/kalman.hpp"

#include <limits>
#include <utility>

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kLargestMean = 1e32;
constexpr double kLargestDeviation = 1e8;  // in model units; leaves single precision room to square

}  // namespace

Kalman::Kalman(const Model& model)
    : gain_(model.states()),
      vector_(model.states()),
      scratch_(model.states(), model.states()),
      second_scratch_(model.states(), model.states()) {
  rescale(model);
}

void Kalman::rescale(const Model& model) {
  largest_variance_ = square(kLargestDeviation * model.unit());
}

void Kalman::predict(const Model& model, Belief& belief, double noise_scale) {
  const Dynamics& dynamics = model.dynamics_into(++belief.slot);
  belief.time += model.step;
  dynamics.transition.apply(belief.mean.data(), vector_.data());
  std::swap(belief.mean, vector_);
  dynamics.transition.propagate(belief.covariance, dynamics.noise, scratch_, second_scratch_);
  add_multiple(belief.covariance, noise_scale - 1, dynamics.noise);
  bound(belief);
}

void Kalman::bound(Belief& belief) const {
  Matrix<double>& covariance = belief.covariance;
  const int size = belief.mean.size();
  for (int i = 0; i < size; ++i) {
    const double variance = covariance[i][i];
    if (std::abs(belief.mean[i]) > kLargestMean) [[unlikely]] {
      belief.mean[i] = std::copysign(kLargestMean, belief.mean[i]);
    }
    if (variance > largest_variance_ || variance < 0) [[unlikely]] {
      const double factor = variance < 0 ? 0 : std::sqrt(largest_variance_ / variance);
      for (int j = 0; j < size; ++j) {
        covariance[j][i] = covariance[i][j] *= factor;
      }
      covariance[i][i] = std::clamp(variance, 0.0, largest_variance_);
    }
  }
}

Expectation Kalman::expect(const Model& model, const Belief& belief, int sensor) {
  const LinearMap<double>& observation = model.observation_in(belief.slot);
  kernels().f64.combine_rows(observation.row(sensor), belief.covariance.read(), nullptr,
                             gain_.data(), model.states());
  model.add_baseline(belief.mean.data(), belief.time, vector_.data());
  expected_variance_ = std::max(observation.dot_row(sensor, gain_.data()), 0.0) +
                       model.sensor_noise_in(belief.slot, sensor);
  return {.mean = observation.dot_row(sensor, vector_.data()), .variance = expected_variance_};
}

void Kalman::update(const Model& /*model*/, Belief& belief, double innovation) {
  if (expected_variance_ < std::numeric_limits<double>::min()) {
    return;  // an exact reading of what is exactly known
  }
  Matrix<double>& covariance = belief.covariance;
  const int size = belief.mean.size();
  const double scale = 1 / std::sqrt(expected_variance_);
  const double surprise = innovation * scale;
  for (int i = 0; i < size; ++i) {
    double move = gain_[i] * scale;
    // No reading explains more than a whole variance, though rounding can say that it does.
    if (move * move > covariance[i][i]) [[unlikely]] {
      move = std::copysign(std::sqrt(std::max(covariance[i][i], 0.0)), move);
    }
    gain_[i] = move;
    belief.mean[i] += move * surprise;
  }
  kernels().subtract_outer(covariance.view(), gain_.data(), size);
  // Giving back a bound on the subtraction's rounding error keeps P positive semi-definite.
  const double rounding = (size + 2) * std::numeric_limits<double>::epsilon();
  for (int i = 0; i < size; ++i) {
    covariance[i][i] += rounding * square(gain_[i]);
  }
}

void Kalman::loosen(const Model& model, Belief& belief, int sensor, double variance) {
  const SparseRow<double> row = model.observation_in(belief.slot).row(sensor);
  double length = 0;
  for (int k = 0; k < row.size; ++k) {
    length += square(row.weights[k]);
  }
  for (int i = 0; variance > 0 && i < row.size; ++i) {
    for (int j = 0; j < row.size; ++j) {
      belief.covariance[row.columns[i]][row.columns[j]] +=
          (row.weights[i] * row.weights[j]) * (variance / square(length));
    }
  }
}

void Kalman::stand_in(Belief& belief, const UnknownSensor& unknown,
                      const Expectation& expected) const {
  belief.mean[unknown.state] = expected.mean;
  belief.covariance[unknown.state][unknown.state] = expected.variance;
}

}  // namespace edgecore
