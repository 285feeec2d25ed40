// The predict step of a factor filter.
//
// The shared noise adds K errors to the `rank` that the sensors share. Reflections turn them all so
// that the first K hold what the factors do not know. The others touch only own states. Of those,
// the ones that the sensors see most are kept, and the rest join each sensor's own block. So each
// sensor's variance and its covariance with the factors stay exact.
//
// Keeping none would fail where own states barely decay: a step of a factor would then be taken,
// slot after slot, for many independent ones.
#pragma once

#include "filter/belief.hpp"

namespace edgecore {

class FactorPrediction {
 public:
  explicit FactorPrediction(const Factors& factors);

  void apply(const Factors& factors, const Passage& passage, double noise_scale,
             FactorBelief& belief);

 private:
  void move_own_means(const Passage& passage, int first, int width, FactorBelief& belief);
  void move_shared_means(const Factors& factors, const Passage& passage, FactorBelief& belief);
  void separate_factors(const Factors& factors, const Passage& passage, double noise_scale,
                        FactorBelief& belief);
  void weigh_own_errors(const Factors& factors, const FactorBelief& belief);
  void bring_largest_first(const Factors& factors);
  void move_own_errors(const Factors& factors, const Passage& passage, double noise_scale,
                       int first, int width, FactorBelief& belief);
  void reflect(int pivot, int begin, int column);

  // A row for each of the K + rank errors. The columns from `own_column_` on hold how z depends on
  // it. Those before hold how the factors do, and later the Gram matrix. A last row holds the
  // belief's shift, so that one pass over the own roots moves the means too.
  int own_column_;
  Matrix<float> errors_;
  Array<float> normal_;   // of a reflection
  Array<float> overlap_;  // of each column with that normal
  Matrix<float> square_;  // rank × rank
  Matrix<float> gram_;    // rank × rank
  Array<float> readout_;
  Array<double> block_weights_;
  Array<double> shared_;  // K

  // For one strip of sensors.
  Matrix<float> moved_;  // J · (K + rank + 1) rows
  Matrix<float> seen_;
  Matrix<float> seen_transposed_;
  Matrix<double> blocks_;
  Matrix<double> noises_;
  Matrix<double> means_;
  Array<float> column_;
};

}  // namespace edgecore
