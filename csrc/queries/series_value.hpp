// Every sensor's value of information in one pass, good enough to rank them.
//
// A reading moves the mean by u ξ, with ξ standard normal. Its value is Var E[z | ξ], which in
// Hermite polynomials is Σ_k (E ∂ᵤᵏ z)² / k!. This keeps the leading terms. For state, mean and
// variance they are the whole series.
#pragma once

#include "queries/sampler.hpp"

namespace edgecore {

class SeriesValue {
 public:
  SeriesValue(const Model& model, int samples, std::uint64_t seed);

  // Writes each sensor's value, before its loss, in the square of the query's units.
  void compute(const Query& query, Gaussian& gaussian, double* values);

  // The same again after only the moves have changed, which needs no new samples for a max or min.
  void recompute(const Query& query, Gaussian& gaussian, double* values);

  // The MSE of an answer from `gaussian`.
  double mse(const Query& query, Gaussian& gaussian);

  // Whether `compute` is exact for this query.
  [[nodiscard]] static bool is_exact(const Query& query, const Gaussian& gaussian);

 private:
  void state(const Gaussian& gaussian, double* values);
  void each(const Query& query, const Gaussian& gaussian, double* values);
  void mean(const Query& query, const Gaussian& gaussian, double* values);
  void variance(const Gaussian& gaussian, double* values);
  void count(const Query& query, const Gaussian& gaussian, double* values);
  void sample_winners(const Gaussian& gaussian);
  void extreme(Gaussian& gaussian, double* values);
  void any_function(Gaussian& gaussian, double* values);
  void combine_terms(double scale, double* values) const;

  NoiseTable noise_;
  Matrix<float> noise_by_pair_;  // the table, transposed
  Sampler sampler_;
  Array<float> outputs_;
  Array<float> slopes_;
  Array<std::int32_t> winners_;
  Array<float> weights_;  // K
  Array<float> lower_;    // K
  Array<float> upper_;    // K
  Array<float> first_;    // N: E ∂ᵤz
  Array<float> second_;   // N: E ∂ᵤ²z
  Matrix<float> edge_terms_;
  Matrix<float> stein_sums_;  // K×K
  Matrix<float> product_;     // K×N
  Matrix<float> readings_;    // kTilePairs×N
};

}  // namespace edgecore
