// The distribution of a model's states in one slot.
#pragma once

#include "math/archive.hpp"
#include "model/model.hpp"

namespace edgecore {

// The errors are a few that all share, and one for each sensor that is independent of the rest:
//
//   f = shared_mean + shared_rootᵀ z        xₙ = own_meansₙ + own_rootsₙᵀ z + eₙ
//   z = shift + turnᵀ w                     w ~ N(0, I),  eₙ ~ N(0, own_blocksₙ)
//
// A reading changes only `shift`, `turn` and its own sensor's column. The next prediction folds
// the first two into the rest.
struct FactorBelief {
  FactorBelief() = default;
  explicit FactorBelief(const Factors& factors);

  // Becomes the model's prior.
  void restart(const Factors& factors);
  void archive(const Archive& belief);

  Array<double> shared_mean;  // K
  Matrix<float> shared_root;  // rank × K
  Matrix<double> own_means;   // J×N
  Matrix<float> own_roots;    // (J · rank) × N, state by state
  Matrix<double> own_blocks;  // triangle × N
  Array<float> shift;         // rank
  Matrix<float> turn;         // rank × rank
  bool is_turned = false;     // if not, those two are zero and the identity
  // For a sensor that the model does not know, in warped units; otherwise 0.
  Array<double> stand_in_means;
  Array<double> stand_in_variances;
  // If the model adapts, the logarithm of a factor on the whole covariance.
  double doubt = 0;
};

struct Belief {
  Array<double> mean;         // M
  Matrix<double> covariance;  // M×M, exactly symmetric
  FactorBelief factors;       // in place of those two, for a factor model
  std::int64_t slot = -1;
  double time = 0;  // Unix seconds

  static Belief prior(const Model& model);
  void archive(const Archive& belief);
};

// What a belief expects of one sensor's reading, in warped units.
struct Expectation {
  double mean = 0;
  double variance = 0;  // the sensor's own noise included
};

}  // namespace edgecore
