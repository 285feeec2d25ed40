#include "queries/gaussian.hpp"

namespace edgecore {

void Gaussian::select(const Gaussian& whole, std::span<const int> members) {
  reset(size_of(members), whole.unit);
  for (int i = 0; i < size; ++i) {
    mean[i] = whole.mean[members[i]];
    for (int j = i; j < size; ++j) {
      covariance[i][j] = whole.covariance[members[i]][members[j]];
    }
    std::copy_n(whole.moves[members[i]], sensors(), moves[i]);
  }
}

void Gaussian::factor() {
  if (!factored_) {
    kernels().cholesky(covariance.read(), upper_.view(), inverse_pivots_.data(), size);
    factored_ = true;
  }
}

void Gaussian::correlate(Rows<const float> noise, Matrix<float>& deviations) {
  factor();
  multiply<float>({.rows = size,
                   .depth = size,
                   .columns = kTilePairs,
                   .left = upper_.read(),
                   .transpose_left = true,
                   .right = noise,
                   .out = deviations.view(),
                   .shape = Shape::kLowerLeft});
}

const Matrix<float>& Gaussian::whitened_moves() {
  if (!whitened_) {
    factor();
    kernels().solve_lower(upper_.read(), inverse_pivots_.data(), moves.read(),
                          whitened_moves_.view(), size, sensors());
    whitened_ = true;
  }
  return whitened_moves_;
}

}  // namespace edgecore
