#include "filter/factor_prediction.hpp"

#include <bit>
#include <numeric>

namespace edgecore {
namespace {

constexpr int kSeenWait = 2;  // slots; by then a trend shows in the readings
constexpr int kStrip = 64;    // sensors whose workspace stays in the cache

}  // namespace

FactorPrediction::FactorPrediction(const Factors& factors)
    : own_column_(padded<float>(factors.rank())),
      errors_(factors.shared() + factors.rank() + 1, own_column_ + factors.rank()),
      normal_(errors_.rows()),
      overlap_(errors_.columns()),
      square_(factors.rank(), factors.rank()),
      gram_(square_),
      readout_(factors.own()),
      block_weights_(triangle_size(factors.own())),
      shared_(factors.shared()),
      moved_(factors.own() * errors_.rows(), kStrip),
      seen_(factors.rank(), kStrip),
      seen_transposed_(kStrip, factors.rank()),
      blocks_(triangle_size(factors.own()), kStrip),
      noises_(factors.own(), kStrip),
      means_(noises_),
      column_(kStrip) {}

void FactorPrediction::apply(const Factors& factors, const Passage& passage, double noise_scale,
                             FactorBelief& belief) {
  move_shared_means(factors, passage, belief);
  separate_factors(factors, passage, noise_scale, belief);
  weigh_own_errors(factors, belief);
  bring_largest_first(factors);
  std::copy_n(belief.shift.data(), factors.rank(), errors_[errors_.rows() - 1] + own_column_);
  for (int first = 0; first < factors.sensors(); first += kStrip) {
    move_own_errors(factors, passage, noise_scale, first,
                    std::min(kStrip, factors.sensors() - first), belief);
  }
  belief.shift.clear();
  belief.turn.set_identity();
  belief.is_turned = false;
}

void FactorPrediction::move_shared_means(const Factors& factors, const Passage& passage,
                                         FactorBelief& belief) {
  const int rank = factors.rank();
  weigh_rows(belief.shift.data(), belief.shared_root.read(), rank, factors.shared(),
             overlap_.data());
  for (int k = 0; k < factors.shared(); ++k) {
    shared_[k] = belief.shared_mean[k] + overlap_[k];
  }
  for (int k = 0; k < factors.shared(); ++k) {
    const double* row = passage.transition[k];
    belief.shared_mean[k] = std::inner_product(shared_.begin(), shared_.end(), row, 0.0);
  }
}

// The new noise comes first. Its root is triangular, so a reflection meets only one of its rows.
void FactorPrediction::separate_factors(const Factors& factors, const Passage& passage,
                                        double noise_scale, FactorBelief& belief) {
  const int shared = factors.shared();
  const int rank = factors.rank();
  errors_.clear();
  const auto scale = static_cast<float>(std::sqrt(noise_scale));
  for (int k = 0; k < shared; ++k) {
    for (int i = k; i < shared; ++i) {
      errors_[k][i] = scale * passage.noise_root[k][i];
    }
  }
  multiply<float>({.rows = rank,
                   .depth = shared,
                   .columns = shared,
                   .left = belief.shared_root.read(),
                   .right = passage.transposed.read(),
                   .out = square_.view()});
  multiply<float>({.rows = rank,
                   .depth = rank,
                   .columns = shared,
                   .left = belief.turn.read(),
                   .right = square_.read(),
                   .out = errors_.view(shared, 0)});
  for (int i = 0; i < rank; ++i) {
    std::copy_n(belief.turn[i], rank, errors_[shared + i] + own_column_);
  }
  for (int k = 0; k < shared; ++k) {
    reflect(k, shared, k);
  }
  belief.shared_root.clear();
  for (int k = 0; k < shared; ++k) {
    std::copy(errors_[k] + k, errors_[k] + shared, belief.shared_root[k] + k);
  }
}

// Reflects row `pivot` and the rows from `begin` on, so that only the pivot has any of `column`.
void FactorPrediction::reflect(int pivot, int begin, int column) {
  kernels().reflect(errors_.view(), {pivot, begin, errors_.rows() - 1, column, errors_.columns()},
                    normal_.data(), overlap_.data());
}

// The Gram matrix of the errors that touch only own states: how much the sensors see of each,
// beside what they do not know of themselves anyway.
void FactorPrediction::weigh_own_errors(const Factors& factors, const FactorBelief& belief) {
  const int shared = factors.shared();
  const int rank = factors.rank();
  const int own = factors.own();
  const Reach& reach = factors.reach(kSeenWait);
  std::ranges::copy(reach.own, readout_.begin());
  for (int j = 0; j < own; ++j) {
    for (int k = 0; k <= j; ++k) {
      block_weights_[triangle_index(j, k)] = (j == k ? 1 : 2) * reach.own[j] * reach.own[k];
    }
  }
  gram_.clear();
  for (int first = 0; first < factors.sensors(); first += kStrip) {
    const int width = std::min(kStrip, factors.sensors() - first);
    double* variances = blocks_[0];
    weigh_rows(reach.own_noise.data(), factors.own_noise.read(0, first), own, width, variances);
    multiply<double>({.rows = 1,
                      .depth = block_weights_.size(),
                      .columns = width,
                      .left = block_weights_.read(),
                      .right = belief.own_blocks.read(0, first),
                      .addend = variances,
                      .out = {variances, 0}});
    for (int n = 0; n < width; ++n) {
      column_[n] = 1 / std::sqrt(static_cast<float>(std::clamp(variances[n], 1e-6, 1e30)));
    }
    kernels().weigh_blocks({readout_.data(), own, rank}, belief.own_roots.read(0, first),
                           moved_.view(), rank, width);
    kernels().scale_columns(moved_.read(), column_.data(), seen_.view(), rank, width);
    kernels().f32.transpose(seen_.read(), seen_transposed_.view(), rank, width);
    multiply<float>({.rows = rank,
                     .depth = width,
                     .columns = rank,
                     .left = seen_.read(),
                     .right = seen_transposed_.read(),
                     .addend = gram_[0],
                     .out = gram_.view()});
  }
  const Rows<const float> dependence = errors_.read(shared, own_column_);
  multiply<float>({.rows = rank,
                   .depth = rank,
                   .columns = rank,
                   .left = dependence,
                   .right = gram_.read(),
                   .out = square_.view()});
  kernels().f32.transpose(square_.read(), gram_.view(), rank, rank);
  multiply<float>({.rows = rank,
                   .depth = rank,
                   .columns = rank,
                   .left = dependence,
                   .right = gram_.read(),
                   .out = errors_.view(shared, 0)});
}

// A pivoted QR of the Gram matrix is one step of subspace iteration. Over the slots it converges.
void FactorPrediction::bring_largest_first(const Factors& factors) {
  const int rank = factors.rank();
  float trace = 0;
  for (int i = 0; i < rank; ++i) {
    trace += errors_[factors.shared() + i][i];
  }
  if (!(trace > 1e-20F)) {
    return;
  }
  std::fill_n(overlap_.data(), own_column_, 1 / trace);  // so that its squares cannot overflow
  kernels().scale_columns(errors_.read(factors.shared(), 0), overlap_.data(),
                          errors_.view(factors.shared(), 0), rank, rank);
  for (int row = factors.shared(); row < rank; ++row) {
    const Rows<const float> rest = errors_.read(row, 0);
    kernels().column_dots(rest, rest, errors_.rows() - 1 - row, rank, overlap_.data());
    // The bits of numbers that are not negative are in the same order, and need no branch.
    std::int64_t best = 0;
    for (int column = 0; column < rank; ++column) {
      const std::int64_t bits = std::bit_cast<std::uint32_t>(overlap_[column]);
      best = std::max(best, bits * 0x10000 + (rank - 1 - column));
    }
    reflect(row, row + 1, rank - 1 - static_cast<int>(best % 0x10000));
  }
}

void FactorPrediction::move_own_means(const Passage& passage, int first, int width,
                                      FactorBelief& belief) {
  const int own = means_.rows();
  for (int j = 0; j < own; ++j) {
    const double* means = belief.own_means[j] + first;
    const float* shifts = moved_[(j + 1) * errors_.rows() - 1];
    for (int n = 0; n < width; ++n) {
      means_[j][n] = means[n] + shifts[n];
    }
  }
  multiply<double>({.rows = own,
                    .depth = own,
                    .columns = width,
                    .left = passage.own_transition.read(),
                    .right = means_.read(),
                    .out = belief.own_means.view(0, first)});
}

void FactorPrediction::move_own_errors(const Factors& factors, const Passage& passage,
                                       double noise_scale, int first, int width,
                                       FactorBelief& belief) {
  const int rank = factors.rank();
  const int own = factors.own();
  const int errors = errors_.rows();
  const int entries = blocks_.rows();
  for (int j = 0; j < own; ++j) {
    for (int n = 0; n < width; ++n) {
      noises_[j][n] = noise_scale * factors.own_noise[j][first + n];
    }
    if (passage.lasts[j] == 0) {
      continue;
    }
    multiply<float>({.rows = errors,
                     .depth = rank,
                     .columns = width,
                     .left = errors_.read(0, own_column_),
                     .right = belief.own_roots.read(j * rank, first),
                     .out = moved_.view(j * errors, 0)});
    for (int k = 0; k <= j; ++k) {
      if (passage.lasts[k] == 0) {
        continue;
      }
      kernels().column_dots(moved_.read(j * errors + rank, 0), moved_.read(k * errors + rank, 0),
                            errors - 1 - rank, width, column_.data());
      const double* before = belief.own_blocks[triangle_index(j, k)] + first;
      double* after = blocks_[triangle_index(j, k)];
      const double rounding = j == k ? 1 + 1e-6 : 1;
      for (int n = 0; n < width; ++n) {
        after[n] = before[n] + rounding * column_[n];
      }
    }
  }
  move_own_means(passage, first, width, belief);
  for (int j = 0; j < own; ++j) {
    kernels().weigh_blocks({passage.root_transition[j], own, errors}, moved_.read(),
                           belief.own_roots.view(j * rank, first), rank, width);
  }
  multiply<double>({.rows = entries,
                    .depth = own,
                    .columns = width,
                    .left = passage.own_noise.read(),
                    .right = noises_.read(),
                    .out = belief.own_blocks.view(0, first)});
  for (int entry = 0; entry < entries; ++entry) {
    double* block = belief.own_blocks[entry] + first;
    kernels().f64.combine_rows(passage.block_row(entry), blocks_.read(), block, block, width);
  }
}

}  // namespace edgecore
