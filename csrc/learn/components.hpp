// The learned model: a structural time series model with common factors.
//
// In slot t, the warped reading of sensor n is
//
//   y(n, t) = cycle(n, t) + scale(n) · (x(n, t) + Σ_k loading(n, k) · f(k, t))
//
// The cycle is a sum of sines and cosines, the waves. Each sensor's own x, and each common factor f
// (a source), is an independent process of the form μ + ε + a₁ + a₂ + a₃:
//
//   component 0    local level     μ(t) = μ(t − 1) + β₁(t − 1) + β₂(t − 1) + noise
//   component 1    irregular       ε(t) = noise
//   components 2-4 autoregressive  a(t) = φ · a(t − 1) + noise       (a swing)
//   components 5-6 damped trend    β(t) = φ · β(t − 1) + noise
//
// Each φ is fixed. The variances of the noises, the scales, the loadings and the waves are learned.
// A variance of 1 gives a component's changes over kReferenceLag slots a variance of 1.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "model/model.hpp"

namespace edgecore {

inline constexpr int kComponents = 7;
inline constexpr int kLevel = 0;
inline constexpr int kFirstTrend = 5;
inline constexpr int kSources = 3;
inline constexpr int kReferenceLag = 16;  // slots; a scale is the size of a change over so many

// One number for each, padded for the vector units.
template <class T>
using ByComponent = std::array<T, kGroup>;

class Components {
 public:
  Components();

  // A model with these dynamics and no noise yet.
  [[nodiscard]] Factors factors(int sensors) const;
  [[nodiscard]] bool are_those_of(const Model& model) const;

  // The variance of the noise with which a component changes by a variance of 1 in 16 slots.
  [[nodiscard]] double unit_noise(int component) const { return unit_noises_[component]; }
  // The variance that it settles at, for a noise of 1. Not for the level.
  [[nodiscard]] double settled_variance(int component) const {
    return 1 / (1 - decays_[component] * decays_[component]);
  }

  // With that noise, two changes have the covariance
  //   overlap · growth + fading(ends apart) + fading(starts apart) − fading(each start to the other
  //   end)
  [[nodiscard]] const ByComponent<double>& growths() const { return growths_; }
  [[nodiscard]] const ByComponent<double>& fading(std::int64_t lag) const {
    return fadings_[std::min<std::size_t>(std::abs(lag), fadings_.size() - 1)];
  }
  // The same by lag, in single precision.
  [[nodiscard]] std::span<const ByComponent<float>> short_fadings() const { return short_fadings_; }

 private:
  ByComponent<double> decays_{};
  ByComponent<double> unit_noises_{};
  ByComponent<double> growths_{};
  std::vector<ByComponent<double>> fadings_;
  std::vector<ByComponent<float>> short_fadings_;
};

}  // namespace edgecore
