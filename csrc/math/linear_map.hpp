// A matrix that knows its own structure, and applies itself the cheapest way.
#pragma once

#include <cstdint>
#include <vector>

#include "math/matrix.hpp"

namespace edgecore {

class LinearMap {
 public:
  LinearMap() = default;
  explicit LinearMap(const Matrix<double>& matrix);

  // Takes new entries of the same shape, without allocating.
  void assign(Rows<const double> entries);

  [[nodiscard]] int rows() const { return dense_.rows(); }
  [[nodiscard]] int columns() const { return dense_.columns(); }
  [[nodiscard]] bool is_identity() const { return structure_ == Structure::kIdentity; }
  [[nodiscard]] const Matrix<double>& dense() const { return dense_; }
  [[nodiscard]] const Matrix<double>& transposed() const { return transposed_; }
  [[nodiscard]] SparseRow<double> row(int index) const;

  [[nodiscard]] double dot_row(int index, const double* vector) const;
  // rowᵀ · covariance · row
  [[nodiscard]] double row_variance(int index, const Matrix<double>& covariance) const;

  // out = this · vector
  void apply(const double* vector, double* out) const;
  // out = this · matrix
  void apply(const Matrix<double>& matrix, Matrix<double>& out) const;
  // out = this · covariance · thisᵀ, exactly symmetric. `scratch` has this shape.
  void project(const Matrix<double>& covariance, Matrix<double>& scratch,
               Matrix<double>& out) const;
  // The same in place for a square map, plus `noise`.
  void propagate(Matrix<double>& covariance, const Matrix<double>& noise, Matrix<double>& scratch,
                 Matrix<double>& second_scratch) const;

 private:
  enum class Structure : std::uint8_t { kIdentity, kDiagonal, kSparse, kDense };

  void dense_sandwich(const Matrix<double>& covariance, const double* addend,
                      Matrix<double>& scratch, Matrix<double>& out) const;

  Matrix<double> dense_;
  Matrix<double> transposed_;
  Array<double> diagonal_;
  std::vector<int> row_starts_;
  std::vector<int> entry_columns_;
  std::vector<double> entries_;
  Structure structure_ = Structure::kDense;
};

}  // namespace edgecore
