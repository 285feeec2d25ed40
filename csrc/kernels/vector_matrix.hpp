// Vector kernels for matrices. kernels.hpp says what each computes.
#pragma once

#include "kernels/vector_types.hpp"

namespace edgecore {
namespace {

// A block of the product fills the registers, less one row of the right factor.
constexpr int kBlockRows = kRegisters == 32 ? 5 : 4;
constexpr int kBlockVectors = kRegisters == 32 ? 4 : 3;
// This many rows of a strip of the right factor stay in the L1 cache.
constexpr int kBlockDepth = 24576 / (kBlockVectors * kVectorBytes);

struct Block {
  int row;
  int column;
  int depth_begin;
  int depth_end;
};

template <class T, int kRows, int kVectors>
inline void multiply_block(const Product<T>& product, Block block) {
  const std::ptrdiff_t row_step = product.transpose_left ? 1 : product.left.stride;
  const std::ptrdiff_t depth_step = product.transpose_left ? product.left.stride : 1;
  const std::ptrdiff_t out_stride = product.out.stride;
  const std::ptrdiff_t corner = block.row * out_stride + block.column;
  const T* start = block.depth_begin == 0 ? product.addend : product.out.data;
  const T* left = product.left.data + block.row * row_step + block.depth_begin * depth_step;
  const T* right = row(product.right, block.depth_begin) + block.column;
  T* out = product.out.data + corner;

  Vector<T> sums[kRows][kVectors];
  unrolled<kRows>([&](int r) {
    unrolled<kVectors>([&](int v) {
      sums[r][v] =
          start == nullptr ? Vector<T>{} : load(start + corner + r * out_stride + v * kLanes<T>);
    });
  });
  for (int k = block.depth_begin; k < block.depth_end; ++k) {
    Vector<T> strip[kVectors];
    unrolled<kVectors>([&](int v) { strip[v] = load(right + v * kLanes<T>); });
    unrolled<kRows>([&](int r) {
      const T factor = left[r * row_step];
      unrolled<kVectors>([&](int v) { sums[r][v] += factor * strip[v]; });
    });
    left += depth_step;
    right += product.right.stride;
  }
  unrolled<kRows>([&](int r) {
    unrolled<kVectors>([&](int v) { store(out + r * out_stride + v * kLanes<T>, sums[r][v]); });
  });
}

// Finds the block kernel for a size known only at run time.
template <class T, int kRows = kBlockRows, int kVectors = kBlockVectors>
inline void multiply_sized(const Product<T>& product, Block block, int rows, int vectors) {
  if constexpr (kRows > 1) {
    if (rows < kRows) {
      multiply_sized<T, kRows - 1, kVectors>(product, block, rows, vectors);
      return;
    }
  }
  if constexpr (kVectors > 1) {
    if (vectors < kVectors) {
      multiply_sized<T, kRows, kVectors - 1>(product, block, rows, vectors);
      return;
    }
  }
  multiply_block<T, kRows, kVectors>(product, block);
}

template <class T>
[[gnu::flatten]] void multiply(const Product<T>& given) {
  const Product<T> product = given;  // a copy, which the stores cannot alias
  const int vectors = (product.columns + kLanes<T> - 1) / kLanes<T>;
  for (int depth = 0; depth < product.depth; depth += kBlockDepth) {
    for (int strip = 0; strip < vectors; strip += kBlockVectors) {
      const int strip_end = smaller(strip + kBlockVectors, vectors);
      for (int top = 0; top < product.rows; top += kBlockRows) {
        const int first =
            product.shape == Shape::kUpperResult ? larger(strip, top / kLanes<T>) : strip;
        int depth_end = smaller(depth + kBlockDepth, product.depth);
        if (product.shape == Shape::kLowerLeft) {
          depth_end = smaller(depth_end, top + kBlockRows);
        }
        if (first < strip_end && depth < depth_end) {
          multiply_sized(product, {top, first * kLanes<T>, depth, depth_end}, product.rows - top,
                         strip_end - first);
        }
      }
    }
  }
}

template <class T>
[[gnu::flatten]] void combine_rows(SparseRow<T> picks, Rows<const T> source, const T* addend,
                                   T* out, int width) {
  for_each_strip<T, 4>(0, width, [&](int column, auto vectors) {
    Vector<T> sums[vectors()] = {};
    if (addend != nullptr) {
      unrolled<vectors()>([&](int v) { sums[v] = load(addend + column + v * kLanes<T>); });
    }
    for (int k = 0; k < picks.size; ++k) {
      const T* picked = row(source, picks.columns[k]) + column;
      unrolled<vectors()>(
          [&](int v) { sums[v] += picks.weights[k] * load(picked + v * kLanes<T>); });
    }
    unrolled<vectors()>([&](int v) { store(out + column + v * kLanes<T>, sums[v]); });
  });
}

template <class T, int kOffset, int... kIndices>
inline Vector<T> interleave(Vector<T> first, Vector<T> second,
                            std::integer_sequence<int, kIndices...> /*lanes*/) {
  return shuffle<T, (kOffset + kIndices / 2 + kIndices % 2 * kLanes<T>)...>(first, second);
}

// Interleaving the two halves log2(lanes) times transposes a square of vectors.
template <class T, int kRounds = __builtin_ctz(kLanes<T>)>
inline void transpose_square(Vector<T> (&square)[kLanes<T>]) {
  constexpr int kHalf = kLanes<T> / 2;
  Vector<T> next[kLanes<T>];
  unrolled<kHalf>([&](int i) {
    next[2 * i] = interleave<T, 0>(square[i], square[i + kHalf], LaneIndices<T>{});
    next[2 * i + 1] = interleave<T, kHalf>(square[i], square[i + kHalf], LaneIndices<T>{});
  });
  unrolled<kLanes<T>>([&](int i) { square[i] = next[i]; });
  if constexpr (kRounds > 1) {
    transpose_square<T, kRounds - 1>(square);
  }
}

template <class T>
[[gnu::flatten]] void mirror_upper(Rows<T> square, int size) {
  const Vector<T> lanes = lane_numbers<T>(LaneIndices<T>{});
  for (int top = 0; top < size; top += kLanes<T>) {
    for (int left = top; left < size; left += kLanes<T>) {
      Vector<T> block[kLanes<T>];
      unrolled<kLanes<T>>([&](int i) { block[i] = load(row(square, top + i) + left); });
      transpose_square<T>(block);
      unrolled<kLanes<T>>([&](int i) {
        T* target = row(square, left + i) + top;
        store(target,
              left == top ? (lanes < static_cast<T>(i) ? block[i] : load(target)) : block[i]);
      });
    }
  }
}

template <class T>
[[gnu::flatten]] void transpose(Rows<const T> source, Rows<T> out, int rows, int columns) {
  for (int top = 0; top < rows; top += kLanes<T>) {
    for (int left = 0; left < columns; left += kLanes<T>) {
      Vector<T> block[kLanes<T>];
      unrolled<kLanes<T>>([&](int i) { block[i] = load(row(source, top + i) + left); });
      transpose_square<T>(block);
      unrolled<kLanes<T>>([&](int i) { store(row(out, left + i) + top, block[i]); });
    }
  }
}

inline void scale_both_sides(Rows<double> square, const double* factors, const double* addend,
                             int size) {
  for (int i = 0; i < size; ++i) {
    double* values = row(square, i);
    const double* extra = addend + i * square.stride;
    const double factor = factors[i];
    for (int j = 0; j < size; j += kLanes<double>) {
      store(values + j, (factor * load(factors + j)) * load(values + j) + load(extra + j));
    }
  }
}

[[gnu::flatten]] inline void subtract_outer(Rows<double> square, const double* vector, int size) {
  for_each_strip<double, 8>(0, size, [&](int column, auto vectors) {
    Doubles strip[vectors()];
    unrolled<vectors()>([&](int v) { strip[v] = load(vector + column + v * kLanes<double>); });
    for (int i = 0; i < size; ++i) {
      const double factor = vector[i];
      unrolled<vectors()>([&](int v) {
        double* values = row(square, i) + column + v * kLanes<double>;
        store(values, load(values) - factor * strip[v]);
      });
    }
  });
}

inline void narrow(Rows<const double> source, double factor, Rows<float> out, int rows,
                   int columns) {
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; j += kLanes<double>) {
      *reinterpret_cast<HalfFloats*>(row(out, i) + j) =
          __builtin_convertvector(factor * load(row(source, i) + j), HalfFloats);
    }
  }
}

inline void scale_columns(Rows<const float> source, const float* factors, Rows<float> out, int rows,
                          int columns) {
  for (int j = 0; j < columns; j += kLanes<float>) {
    const Floats scale = load(factors + j);
    for (int i = 0; i < rows; ++i) {
      store(row(out, i) + j, scale * load(row(source, i) + j));
    }
  }
}

[[gnu::flatten]] inline void column_dots(Rows<const float> left, Rows<const float> right, int rows,
                                         int columns, float* out) {
  for_each_strip<float, 4>(0, columns, [&](int column, auto vectors) {
    Floats sums[vectors()] = {};
    for (int i = 0; i < rows; ++i) {
      unrolled<vectors()>([&](int v) {
        const int j = column + v * kLanes<float>;
        sums[v] += load(row(left, i) + j) * load(row(right, i) + j);
      });
    }
    unrolled<vectors()>([&](int v) { store(out + column + v * kLanes<float>, sums[v]); });
  });
}

// One row of a triangular solve, from column `begin`:
// out[index] = scale · (start − Σ_{k < index} upper[k][index] · out[k]), and 0 before `keep_from`.
inline void eliminate_row(Rows<const float> upper, const float* start, float scale, Rows<float> out,
                          int index, int keep_from, int columns) {
  const Floats lanes = lane_numbers<float>(LaneIndices<float>{});
  const int begin = keep_from / kLanes<float> * kLanes<float>;
  for_each_strip<float, 4>(begin, columns, [&](int column, auto vectors) {
    Floats sums[vectors()];
    unrolled<vectors()>([&](int v) { sums[v] = load(start + column + v * kLanes<float>); });
    for (int k = 0; k < index; ++k) {
      const float factor = row(upper, k)[index];
      unrolled<vectors()>(
          [&](int v) { sums[v] -= factor * load(row(out, k) + column + v * kLanes<float>); });
    }
    unrolled<vectors()>([&](int v) {
      const int j = column + v * kLanes<float>;
      const auto kept = lanes >= static_cast<float>(keep_from - j);
      store(row(out, index) + j, kept ? sums[v] * scale : Floats{});
    });
  });
}

[[gnu::flatten]] inline void row_dots(Rows<const float> matrix, const float* vector, int rows,
                                      int columns, float* out) {
  constexpr int kRows = 4;  // a matrix is padded to more rows than this
  for (int m = 0; m < rows; m += kRows) {
    Floats sums[kRows] = {};
    for (int n = 0; n < columns; n += kLanes<float>) {
      const Floats weights = load(vector + n);
      unrolled<kRows>([&](int r) { sums[r] += weights * load(row(matrix, m + r) + n); });
    }
    unrolled<kRows>([&](int r) { out[m + r] = m + r < rows ? total(sums[r])[0] : 0; });
  }
}

[[gnu::flatten]] inline void cholesky(Rows<const float> covariance, Rows<float> upper,
                                      float* inverse_pivots, int size) {
  // Each entry holds what is left of its variance, until its own row turns it into a pivot. That
  // lets the square root start before the row's sums end.
  for (int j = 0; j < size; ++j) {
    inverse_pivots[j] = row(covariance, j)[j];
  }
  const Floats lanes = lane_numbers<float>(LaneIndices<float>{});
  for (int j = 0; j < size; ++j) {
    const float pivot = inverse_pivots[j];
    const bool independent = pivot > larger(kPivotFloor * row(covariance, j)[j], 1e-30F);
    const float scale = independent ? 1.0F / __builtin_sqrtf(pivot) : 0.0F;
    eliminate_row({upper.data, upper.stride}, row(covariance, j), scale, upper, j, j, size);
    for (int i = j / kLanes<float> * kLanes<float>; i < size; i += kLanes<float>) {
      const Floats entries = load(row(upper, j) + i);
      const Floats rest = load(inverse_pivots + i) - entries * entries;
      store(inverse_pivots + i, lanes == static_cast<float>(j - i) ? broadcast(scale) : rest);
    }
  }
}

[[gnu::flatten]] inline void solve_lower(Rows<const float> upper, const float* inverse_pivots,
                                         Rows<const float> right, Rows<float> out, int size,
                                         int columns) {
  for (int j = 0; j < size; ++j) {
    eliminate_row(upper, row(right, j), inverse_pivots[j], out, j, 0, columns);
  }
}

[[gnu::flatten]] inline void weigh_blocks(const Blocks& given, Rows<const float> source,
                                          Rows<float> out, int rows, int columns) {
  const Blocks blocks = given;
  for (int i = 0; i < rows; ++i) {
    for_each_strip<float, 4>(0, columns, [&](int column, auto vectors) {
      Floats sums[vectors()] = {};
      for (int j = 0; j < blocks.count; ++j) {
        if (const float weight = blocks.weights[j]; weight != 0) {
          const float* values = row(source, j * blocks.block_rows + i) + column;
          unrolled<vectors()>([&](int v) { sums[v] += weight * load(values + v * kLanes<float>); });
        }
      }
      unrolled<vectors()>([&](int v) { store(row(out, i) + column + v * kLanes<float>, sums[v]); });
    });
  }
}

[[gnu::flatten]] inline void reflect(Rows<float> matrix, const Reflection& reflection,
                                     float* normal, float* overlap) {
  const int begin = reflection.begin;
  const int end = reflection.end;
  const int column = reflection.column;
  for_each_strip<float, 4>(0, reflection.width, [&](int j, auto vectors) {
    Floats sums[vectors()] = {};
    for (int i = begin; i < end; ++i) {
      const float entry = normal[i] = row(matrix, i)[column];
      unrolled<vectors()>(
          [&](int v) { sums[v] += entry * load(row(matrix, i) + j + v * kLanes<float>); });
    }
    unrolled<vectors()>([&](int v) { store(overlap + j + v * kLanes<float>, sums[v]); });
  });
  if (overlap[column] < kNothingToReflect) {
    return;
  }
  float* top = row(matrix, reflection.pivot);
  const float size = __builtin_sqrtf(overlap[column] + top[column] * top[column]);
  const float length = top[column] < 0 ? -size : size;
  const float lead = top[column] + length;
  const float per_lead = 1 / lead;
  const float per_length = -1 / length;
  for_each_strip<float, 4>(0, reflection.width, [&](int j, auto vectors) {
    Floats steps[vectors()];
    unrolled<vectors()>([&](int v) {
      float* place = top + j + v * kLanes<float>;
      steps[v] = (load(place) + per_lead * load(overlap + j + v * kLanes<float>)) * per_length;
      store(place, load(place) + lead * steps[v]);
    });
    for (int i = begin; i < end; ++i) {
      const float entry = normal[i];
      unrolled<vectors()>([&](int v) {
        float* place = row(matrix, i) + j + v * kLanes<float>;
        store(place, load(place) + entry * steps[v]);
      });
    }
  });
}

}  // namespace
}  // namespace edgecore
