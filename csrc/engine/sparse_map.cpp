#include "engine/sparse_map.hpp"

namespace edgecore {
namespace {

constexpr int kSparseShare = 8;  // with more than one entry in this many, the dense product wins

}  // namespace

SparseMap::SparseMap(int rows, int columns)
    : transposed_(columns, rows),
      row_starts_(rows + 1),
      entry_columns_(static_cast<std::size_t>(rows) * columns / kSparseShare),
      entries_(entry_columns_.size()) {}

void SparseMap::assign(const Matrix<double>& entries) {
  int count = 0;
  for (int i = 0; i < entries.rows(); ++i) {
    for (int j = 0; j < entries.columns(); ++j) {
      const float entry = transposed_[j][i] = static_cast<float>(entries[i][j]);
      if (entry != 0 && count++ < size_of(entries_)) {
        entry_columns_[count - 1] = j;
        entries_[count - 1] = entry;
      }
    }
    row_starts_[i + 1] = count;
  }
  sparse_ = count <= size_of(entries_);
}

void SparseMap::apply(const Matrix<float>& right, int width, const float* addend,
                      Matrix<float>& out, Shape shape) const {
  if (!sparse_) {
    multiply<float>({.rows = transposed_.columns(),
                     .depth = transposed_.rows(),
                     .columns = width,
                     .left = transposed_.read(),
                     .transpose_left = true,
                     .right = right.read(),
                     .addend = addend,
                     .out = out.view(),
                     .shape = shape});
    return;
  }
  for (int i = 0; i < transposed_.columns(); ++i) {
    const int start = row_starts_[i];
    kernels().f32.combine_rows(
        {entry_columns_.data() + start, entries_.data() + start, row_starts_[i + 1] - start},
        right.read(), addend == nullptr ? nullptr : addend + i * out.view().stride, out[i], width);
  }
}

void SparseMap::apply_transposed(const Matrix<float>& symmetric, Matrix<float>& scratch,
                                 Matrix<float>& out) const {
  const int size = transposed_.rows();
  if (sparse_) {
    apply(symmetric, size, nullptr, scratch);
    kernels().f32.transpose(scratch.read(), out.view(), transposed_.columns(), size);
    return;
  }
  multiply<float>({.rows = size,
                   .depth = size,
                   .columns = transposed_.columns(),
                   .left = symmetric.read(),
                   .right = transposed_.read(),
                   .out = out.view()});
}

}  // namespace edgecore
