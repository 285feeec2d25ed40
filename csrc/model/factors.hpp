// The dynamics of a factor model: K states that the sensors share, and J that each has to itself.
//
//   f(t) = shared_transition · f(t − 1) + noise          xₙ(t) = own_transition · xₙ(t − 1) + noise
//   sensor n measures  baselineₙ(t) + units[n] · (loadingsₙ · f + own_readout · xₙ)
//
// Every noise is independent of the others. Nothing here has more than a column for each sensor.
#pragma once

#include <cstdint>
#include <vector>

#include "math/matrix.hpp"

namespace edgecore {

// The entries of a symmetric J×J block are kept as its lower triangle, row by row.
constexpr int triangle_size(int size) { return size * (size + 1) / 2; }
constexpr int triangle_index(int i, int j) {
  return i >= j ? triangle_size(i) + j : triangle_size(j) + i;
}

// What a run of slots does to the states.
struct Passage {
  Passage() = default;
  Passage(int shared, int own);

  // Becomes no slot at all.
  void clear();
  // Becomes `first` and then `second`, neither of which is this.
  void join(const Passage& first, const Passage& second);
  // Call after either, and before the filter takes this.
  void finish();

  Matrix<double> transition;      // K×K
  Matrix<double> noise;           // K×K
  Matrix<double> own_transition;  // J×J
  Matrix<double> own_noise;       // triangle × J: the block that a unit of each noise adds up to

  Matrix<double> block_transition;  // triangle × triangle: D → A D Aᵀ
  Matrix<float> transposed;         // K×K: of `transition`
  Matrix<float> noise_root;         // K×K, upper: noise = rootᵀ · root
  Matrix<float> root_transition;    // J×J: `own_transition`
  std::vector<int> lasts;           // J: whether anything is left of the state, unlike white noise

  // Of `block_transition`, most of which is zero.
  [[nodiscard]] SparseRow<double> block_row(int row) const {
    const int begin = block_starts_[row];
    return {block_columns_.data() + begin, block_entries_.data() + begin,
            block_starts_[row + 1] - begin};
  }
  // The part of `finish` that a Reach needs.
  void finish_shared();

 private:
  std::vector<int> block_starts_;
  std::vector<int> block_columns_;
  std::vector<double> block_entries_;
  Matrix<double> scratch_;
};

// How today's states, and the noise still to come, reach a sensor some slots ahead.
struct Reach {
  int wait = 0;
  Matrix<float> transposed;  // as in a Passage
  Matrix<float> noise_root;
  std::vector<double> own;        // J: own_readout · Aʰ
  std::vector<double> own_noise;  // J: the variance from a unit of each own noise
};

struct Factors {
  Factors(int shared, int own, int sensors);

  [[nodiscard]] int shared() const { return transition.rows(); }
  [[nodiscard]] int own() const { return own_transition.rows(); }
  // The errors that the filter lets the sensors share: the factors', and some of the own states'.
  [[nodiscard]] int rank() const { return padded<float>(shared() + shared() / 2 + 1); }
  [[nodiscard]] int sensors() const { return units.size(); }

  // Call when a transition, the shared noise or the readout has been set.
  void prepare();
  [[nodiscard]] const Passage& one_slot() const { return passages_[0]; }
  // For the longest wait that has a table and is no longer than `wait`.
  [[nodiscard]] const Reach& reach(int wait) const;

  Matrix<double> transition;      // K×K
  Array<double> noise;            // K variances
  Array<double> spread;           // K variances before slot 0
  Matrix<float> loadings;         // K×N
  Matrix<double> own_transition;  // J×J
  Array<double> own_readout;      // J
  Matrix<double> own_noise;       // J×N variances
  Matrix<double> own_spread;      // J×N variances before slot 0
  Array<double> units;            // N
  bool adapts = false;            // the covariance follows the surprises

 private:
  std::vector<Passage> passages_;  // one slot, then two for workspace
  std::vector<Reach> reaches_;
};

}  // namespace edgecore
