// A single-precision matrix for the planner, applied by its non-zeros where they are few.
// Fitted models have several states per sensor, and each quantity touches only its own.
#pragma once

#include <vector>

#include "math/matrix.hpp"

namespace edgecore {

class SparseMap {
 public:
  SparseMap(int rows, int columns);

  // Takes entries of the same shape, without allocating.
  void assign(const Matrix<double>& entries);

  // out = this · right + addend, over `width` columns. The addend may be null.
  void apply(const Matrix<float>& right, int width, const float* addend, Matrix<float>& out,
             Shape shape = Shape::kFull) const;

  // out = symmetric · thisᵀ. `scratch` has this matrix's shape.
  void apply_transposed(const Matrix<float>& symmetric, Matrix<float>& scratch,
                        Matrix<float>& out) const;

  [[nodiscard]] const Matrix<float>& transposed() const { return transposed_; }

 private:
  Matrix<float> transposed_;
  bool sparse_ = false;
  std::vector<int> row_starts_;
  std::vector<int> entry_columns_;
  std::vector<float> entries_;
};

}  // namespace edgecore
