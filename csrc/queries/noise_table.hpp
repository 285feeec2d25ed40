// Standard normal draws, made once and reused for every answer.
//
// Each dimension is stratified and made orthogonal to its neighbours, and each draw is used with
// both signs. Any linear function then gets its exact mean and variance.
#pragma once

#include <cstdint>
#include <vector>

#include "math/matrix.hpp"

namespace edgecore {

class NoiseTable {
 public:
  // A window is a run of dimensions. Moving it from slot to slot averages the table's error out.
  static constexpr int kWindows = 16;

  NoiseTable(int dimensions, int samples, std::uint64_t seed);

  [[nodiscard]] int tiles() const { return size_of(tiles_); }
  [[nodiscard]] int samples() const { return tiles() * kTileSamples; }

  // dimensions × kTilePairs
  [[nodiscard]] Rows<const float> tile(int index, int window = 0) const {
    return {tiles_[index][window], kTilePairs};
  }

 private:
  std::vector<Matrix<float>> tiles_;
};

}  // namespace edgecore
