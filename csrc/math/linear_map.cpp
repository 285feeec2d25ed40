#include "math/linear_map.hpp"

namespace edgecore {
namespace {

// Cycle counts per column of a covariance: the sparse path loads once per non-zero and transposes,
// while the dense one runs near the processor's peak.
bool sparse_is_cheaper(int non_zeros, int rows, int columns) {
  return 0.4 * non_zeros + 0.8 * rows < 0.1 * rows * columns;
}

}  // namespace

LinearMap::LinearMap(const Matrix<double>& matrix)
    : dense_(matrix.rows(), matrix.columns()),
      transposed_(matrix.columns(), matrix.rows()),
      diagonal_(matrix.rows()),
      row_starts_(matrix.rows() + 1),
      entry_columns_(static_cast<std::size_t>(matrix.rows()) * matrix.columns()),
      entries_(entry_columns_.size()) {
  assign(matrix.read());
}

void LinearMap::assign(Rows<const double> entries) {
  int count = 0;
  bool diagonal = rows() == columns();
  bool unit = true;
  for (int i = 0; i < rows(); ++i) {
    for (int j = 0; j < columns(); ++j) {
      const double entry = entries.data[i * entries.stride + j];
      dense_[i][j] = transposed_[j][i] = entry;
      if (i == j) {
        diagonal_[i] = entry;
        unit = unit && entry == 1;
      }
      if (entry != 0) {
        diagonal = diagonal && i == j;
        entry_columns_[count] = j;
        entries_[count++] = entry;
      }
    }
    row_starts_[i + 1] = count;
  }
  if (diagonal) {
    structure_ = unit ? Structure::kIdentity : Structure::kDiagonal;
  } else {
    structure_ =
        sparse_is_cheaper(count, rows(), columns()) ? Structure::kSparse : Structure::kDense;
  }
}

SparseRow<double> LinearMap::row(int index) const {
  const int start = row_starts_[index];
  return {entry_columns_.data() + start, entries_.data() + start, row_starts_[index + 1] - start};
}

double LinearMap::dot_row(int index, const double* vector) const {
  const SparseRow<double> picks = row(index);
  double sum = 0;
  for (int k = 0; k < picks.size; ++k) {
    sum += picks.weights[k] * vector[picks.columns[k]];
  }
  return sum;
}

double LinearMap::row_variance(int index, const Matrix<double>& covariance) const {
  const SparseRow<double> picks = row(index);
  double sum = 0;
  for (int k = 0; k < picks.size; ++k) {
    sum += picks.weights[k] * dot_row(index, covariance[picks.columns[k]]);
  }
  return std::max(sum, 0.0);
}

void LinearMap::apply(const double* vector, double* out) const {
  if (structure_ == Structure::kDense) {
    weigh_rows(vector, transposed_.read(), columns(), rows(), out);
  } else if (structure_ == Structure::kIdentity) {
    std::copy_n(vector, rows(), out);
  } else {
    for (int i = 0; i < rows(); ++i) {
      out[i] = dot_row(i, vector);
    }
  }
}

void LinearMap::apply(const Matrix<double>& matrix, Matrix<double>& out) const {
  if (structure_ == Structure::kDense) {
    multiply<double>({.rows = rows(),
                      .depth = columns(),
                      .columns = matrix.columns(),
                      .left = dense_.read(),
                      .right = matrix.read(),
                      .out = out.view()});
    return;
  }
  for (int i = 0; i < rows(); ++i) {
    kernels().f64.combine_rows(row(i), matrix.read(), nullptr, out[i], matrix.columns());
  }
}

void LinearMap::dense_sandwich(const Matrix<double>& covariance, const double* addend,
                               Matrix<double>& scratch, Matrix<double>& out) const {
  apply(covariance, scratch);
  multiply<double>({.rows = rows(),
                    .depth = columns(),
                    .columns = rows(),
                    .left = scratch.read(),
                    .right = transposed_.read(),
                    .addend = addend,
                    .out = out.view(),
                    .shape = Shape::kUpperResult});
  kernels().f64.mirror_upper(out.view(), rows());
}

void LinearMap::project(const Matrix<double>& covariance, Matrix<double>& scratch,
                        Matrix<double>& out) const {
  if (structure_ == Structure::kDense) {
    dense_sandwich(covariance, nullptr, scratch, out);
    return;
  }
  apply(covariance, scratch);
  for (int i = 0; i < rows(); ++i) {
    for (int j = i; j < rows(); ++j) {
      out[i][j] = dot_row(j, scratch[i]);
    }
  }
  kernels().f64.mirror_upper(out.view(), rows());
}

void LinearMap::propagate(Matrix<double>& covariance, const Matrix<double>& noise,
                          Matrix<double>& scratch, Matrix<double>& second_scratch) const {
  const Kernels& kernel = kernels();
  if (structure_ == Structure::kDense) {
    dense_sandwich(covariance, noise[0], scratch, covariance);
  } else if (structure_ == Structure::kSparse) {
    apply(covariance, scratch);
    kernel.f64.transpose(scratch.read(), second_scratch.view(), rows(), rows());
    for (int i = 0; i < rows(); ++i) {
      kernel.f64.combine_rows(row(i), second_scratch.read(), noise[i], covariance[i], rows());
    }
    kernel.f64.mirror_upper(covariance.view(), rows());
  } else {
    kernel.scale_both_sides(covariance.view(), diagonal_.data(), noise[0], rows());
  }
}

}  // namespace edgecore
