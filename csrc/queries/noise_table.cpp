#include "queries/noise_table.hpp"

#include <numeric>

#include "math/normal.hpp"
#include "math/random.hpp"

namespace edgecore {
namespace {

// The mean of the normal distribution in each of `count` equally likely slices above zero.
std::vector<double> half_normal_strata(int count) {
  std::vector<double> strata(count);
  double density = normal_density(0);
  for (int i = 0; i < count; ++i) {
    const double next =
        i + 1 < count ? normal_density(normal_quantile(0.5 + 0.5 * (i + 1) / count)) : 0;
    strata[i] = 2 * count * (density - next);
    density = next;
  }
  return strata;
}

double mean_product(const double* first, const double* second, int count) {
  return std::transform_reduce(first, first + count, second, 0.0) / count;
}

}  // namespace

NoiseTable::NoiseTable(int dimensions, int samples, std::uint64_t seed)
    : tiles_((samples + kTileSamples - 1) / kTileSamples,
             Matrix<float>(dimensions + kWindows, kTilePairs)) {
  const int pairs = tiles() * kTilePairs;
  // Each constraint undoes some of the stratification, so their number is limited.
  const int neighbours = std::min(3 * pairs / 8, 64);
  const std::vector<double> strata = half_normal_strata(pairs);
  Matrix<double> draws(dimensions + kWindows, pairs);
  Random random = Random(seed).fork(samples);

  for (int d = 0; d < draws.rows(); ++d) {
    double* row = draws[d];
    for (int p = 0; p < pairs; ++p) {
      row[p] = random.uniform() < 0.5 ? strata[p] : -strata[p];
      std::swap(row[p], row[random.below(p + 1)]);
    }
    for (int other = std::max(0, d - neighbours); other < d; ++other) {
      const double overlap = mean_product(row, draws[other], pairs);
      for (int p = 0; p < pairs; ++p) {
        row[p] -= overlap * draws[other][p];
      }
    }
    const double scale = 1 / std::sqrt(mean_product(row, row, pairs));
    for (int p = 0; p < pairs; ++p) {
      row[p] *= scale;
      tiles_[p / kTilePairs][d][p % kTilePairs] = static_cast<float>(row[p]);
    }
  }
}

}  // namespace edgecore
