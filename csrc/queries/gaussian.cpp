#include "queries/gaussian.hpp"

#include <algorithm>

namespace edgecore {
namespace {

constexpr int kOwnDimensions = 64;

// Makes two columns orthogonal, with the first the longer.
void rotate_apart(Matrix<float>& matrix, int rows, int first, int second) {
  float excess = 0;
  float overlap = 0;
  for (int m = 0; m < rows; ++m) {
    const float* row = matrix[m];
    excess += row[first] * row[first] - row[second] * row[second];
    overlap += row[first] * row[second];
  }
  const float angle = std::atan2(2 * overlap, excess) / 2;
  const float cosine = std::cos(angle);
  const float sine = std::sin(angle);
  for (int m = 0; m < rows; ++m) {
    float* row = matrix[m];
    row[second] = cosine * row[second] -
                  sine * std::exchange(row[first], cosine * row[first] + sine * row[second]);
  }
}

}  // namespace

Gaussian::Gaussian(int capacity, int sensors)
    : mean(capacity),
      warps(capacity),
      covariance(capacity, capacity),
      moves(capacity, sensors),
      upper_(capacity, capacity),
      inverse_pivots_(capacity),
      whitened_moves_(capacity, sensors) {}

Gaussian::Gaussian(int capacity, const Factors& factors)
    : mean(capacity),
      warps(capacity),
      root(factors.rank() + factors.shared() + 1, capacity),
      own(capacity) {}

Gaussian Gaussian::for_answers(const Model& model) {
  return model.factors ? Gaussian(model.quantities(), *model.factors)
                       : Gaussian(model.quantities(), 0);
}

int Gaussian::noise_dimensions(const Model& model) {
  return 1 + (model.factors ? model.factors->rank() + model.factors->shared() + 1 +
                                  std::min(model.quantities(), kOwnDimensions)
                            : model.quantities());
}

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

void Gaussian::take_warps(const Model& model, std::span<const int> members) {
  model_ = &model;
  members_ = members;
  warped = false;
  shares_warp = true;
  for (int i = 0; i < size_of(members); ++i) {
    warps[i] = model.quantity_warp(members[i]);
    warped = warped || warps[i].active();
    shares_warp = shares_warp && warps[i] == warps[0];
  }
}

// One sweep of Jacobi rotations.
void Gaussian::align_moves(const Devices& devices) {
  for (int device = 0; devices.widest() > 1 && device < devices.count(); ++device) {
    const std::span<const int> columns = devices.sensors_of(device);
    for (int i = 0; i < size_of(columns); ++i) {
      for (int j = i + 1; j < size_of(columns); ++j) {
        rotate_apart(moves, size, columns[i], columns[j]);
      }
    }
    whitened_ = false;
  }
}

void Gaussian::factor() {
  if (!factored_) {
    kernels().cholesky(covariance.read(), upper_.view(), inverse_pivots_.data(), size);
    factored_ = true;
  }
}

void Gaussian::correlate(Rows<const float> noise, Matrix<float>& deviations) {
  if (root.rows() > 0) {
    correlate_low_rank(noise, deviations);
    return;
  }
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

// A large site's own errors share the rows of the noise, each with its samples in another order.
void Gaussian::correlate_low_rank(Rows<const float> noise, Matrix<float>& deviations) const {
  for (int first = 0; first < std::min(size, kOwnDimensions); ++first) {
    const float* row = noise.data + (rank + first) * noise.stride;
    for (int m = first; m < size; m += kOwnDimensions) {
      const int turn = m / kOwnDimensions * (2 * first + 1) % kTilePairs;
      const auto scaled = [scale = own[m]](float value) { return scale * value; };
      std::transform(row, row + turn,
                     std::transform(row + turn, row + kTilePairs, deviations[m], scaled), scaled);
    }
  }
  multiply<float>({.rows = size,
                   .depth = rank,
                   .columns = kTilePairs,
                   .left = root.read(),
                   .transpose_left = true,
                   .right = noise,
                   .addend = deviations[0],
                   .out = deviations.view()});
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
