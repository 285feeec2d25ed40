// The arithmetic that a slot spends its time in, as one table of functions per instruction set.
//
// Every array is 64-byte aligned and padded to whole 64-byte lines, and every matrix to whole
// square blocks. A kernel may read and write that padding, which must hold finite numbers.
#pragma once

#include <cstddef>
#include <cstdint>

namespace edgecore {

// Samples come in tiles of antithetic pairs: a tile of deviations stays in the L1 cache.
inline constexpr int kTilePairs = 64;
inline constexpr int kTileSamples = 2 * kTilePairs;
inline constexpr int kCountTerms = 6;        // Hermite terms in the value of a count
inline constexpr int kBisections = 10;       // a quantile is found to 1/1024 of the samples' range
inline constexpr float kPivotFloor = 1e-6F;  // a smaller share of a variance is rounding noise
inline constexpr float kLargestSinhArgument = 30.0F;
inline constexpr int kKnots = 13;  // of a point's distribution
inline constexpr double kKnotSpacing = 0.5;

template <class T>
struct Rows {
  T* data = nullptr;
  std::ptrdiff_t stride = 0;
};

enum class Shape : std::uint8_t {
  kFull,
  kUpperResult,  // only the result's upper triangle is wanted
  kLowerLeft,    // the left factor is lower triangular
};

// out = left · right + addend
template <class T>
struct Product {
  int rows = 0;
  int depth = 0;
  int columns = 0;
  Rows<const T> left;  // read one element at a time, so it needs no alignment
  bool transpose_left = false;
  Rows<const T> right;
  const T* addend = nullptr;  // laid out like `out`, and may be `out`
  Rows<T> out;
  Shape shape = Shape::kFull;
};

template <class T>
struct SparseRow {
  const int* columns = nullptr;
  const T* weights = nullptr;
  int size = 0;
};

template <class T>
struct MatrixKernels {
  void (*multiply)(const Product<T>& product);
  // out = Σ weights[k] · source[columns[k]] + addend; the addend may be null
  void (*combine_rows)(SparseRow<T> picks, Rows<const T> source, const T* addend, T* out,
                       int width);
  void (*mirror_upper)(Rows<T> square, int size);
  void (*transpose)(Rows<const T> source, Rows<T> out, int rows, int columns);
};

struct Summary {
  float mean = 0;
  float variance = 0;
  float smallest = 0;
  float largest = 0;
};

struct Bracket {
  int rank = 0;     // in: the rank of the wanted sample, from 1
  float below = 0;  // in and out: bounds on that sample
  float above = 0;
};

// The rows that `student_tails` writes. math/student.hpp says what each is.
enum TailRow : std::uint8_t { kTailChance, kTailMean, kTailDensity, kTailHinge, kTailRows };

struct TailSums {
  float chance = 0;
  float density = 0;  // each times its scale
  float doubt = 0;    // chance · (1 − chance)
};

struct Blocks {
  const float* weights = nullptr;
  int count = 0;
  int block_rows = 0;
};

// Mixes row `pivot` with the rows from `begin` to `end`, so that only it has any of `column`.
struct Reflection {
  int pivot = 0;
  int begin = 0;
  int end = 0;
  int column = 0;
  int width = 0;
};
inline constexpr float kNothingToReflect = 1e-30F;  // a sum of squares

// How each of `period` numbers in a row becomes a feature. The period is whole lines.
//   plains · x + (gains + odd_gains · sign x) · rough_log(bases + |x|) + offsets
struct Curves {
  const float* plains = nullptr;
  const float* gains = nullptr;
  const float* odd_gains = nullptr;
  const float* bases = nullptr;
  const float* offsets = nullptr;
  int period = 0;
  float largest = 0;  // of the result's size
};
inline constexpr float kLargestRawFeature = 1e30F;  // NaN counts as this too

// One change of the learner's window, and the `count` earlier ones that it is paired with. Each
// array of floats has a group of kGroup for each entry, one for each of the model's components.
inline constexpr int kGroup = 8;
struct ChangePairs {
  int count = 0;
  std::int64_t start = 0;              // the slot in which the one change began
  const std::int64_t* ends = nullptr;  // those in which the others ended
  const int* members = nullptr;        // whose changes the others are
  const float* faded = nullptr;        // by change, and the first is the one itself
  const float* fadings = nullptr;      // by lag, up to `longest_lag`
  int longest_lag = 0;
  const float* variances = nullptr;  // by member
};

enum class Fold : std::uint8_t { kReplace, kAdd, kLarger };

struct Kernels {
  const char* name;
  MatrixKernels<double> f64;
  MatrixKernels<float> f32;

  // square[i][j] = factors[i] · factors[j] · square[i][j] + addend[i][j]
  void (*scale_both_sides)(Rows<double> square, const double* factors, const double* addend,
                           int size);
  void (*subtract_outer)(Rows<double> square, const double* vector, int size);
  void (*narrow)(Rows<const double> source, double factor, Rows<float> out, int rows, int columns);
  void (*scale_columns)(Rows<const float> source, const float* factors, Rows<float> out, int rows,
                        int columns);
  // out[n] = Σ_m left[m][n] · right[m][n]
  void (*column_dots)(Rows<const float> left, Rows<const float> right, int rows, int columns,
                      float* out);

  // out[m] = Σ_n matrix[m][n] · vector[n]. The vector's padding must be zero.
  void (*row_dots)(Rows<const float> matrix, const float* vector, int rows, int columns,
                   float* out);

  // covariance = upperᵀ · upper. A dependent variable gets a zero row and a zero inverse pivot.
  void (*cholesky)(Rows<const float> covariance, Rows<float> upper, float* inverse_pivots,
                   int size);
  // upperᵀ · out = right
  void (*solve_lower)(Rows<const float> upper, const float* inverse_pivots, Rows<const float> right,
                      Rows<float> out, int size, int columns);

  // These take a tile of deviations d (size × kTilePairs). They write a function of centre + d to
  // the first half of `out`, and the same of centre − d to the second half.
  void (*tile_max)(const float* deviations, const float* centre, int size, float* out);
  void (*tile_argmax)(const float* deviations, const float* centre, int size, float* out,
                      std::int32_t* winners);
  // How many deviations lie in [lower, upper].
  void (*tile_count)(const float* deviations, const float* lower, const float* upper, int size,
                     float* out);
  // The sum of squares about the mean, less that of `centre`, which must sum to zero.
  void (*tile_spread)(const float* deviations, const float* centre, int size, float* out);
  // Takes one row of a tile, as scores, and folds the values that `knots` give them into `out`.
  void (*tile_bend)(const float* scores, const float* knots, Fold fold, float* out);

  // The Stein sums of a tile of maxima. For each sample, with its sign and its slope:
  // sums[winner] += sign · slope · noise[pair], and wins[winner] += slope.
  void (*scatter_winners)(const std::int32_t* winners, const float* slopes, Rows<const float> noise,
                          int size, Rows<float> sums, float* wins);

  // `count` is a multiple of kTilePairs in these four.
  void (*sinh)(float* values, int count, float offset, float factor);
  Summary (*summarize)(const float* values, int count);
  void (*bisect)(const float* values, int count, Bracket& low, Bracket& high);
  // chances[j] += Φ(upper − slope · nodes[j]) − Φ(lower − slope · nodes[j])
  void (*add_chances)(float lower, float upper, float slope, const float* nodes, int count,
                      float* chances);

  // terms[k][m] = (φ(lower[m]) He_k(lower[m]) − φ(upper[m]) He_k(upper[m])) / √(k+1)!
  void (*edge_terms)(const float* lower, const float* upper, int size, Rows<float> terms);
  // out[n] = Σ_k (Σ_m terms[k][m] · (scales[m] · moves[m][n])^(k+1))²
  void (*power_series)(Rows<const float> terms, const float* scales, Rows<const float> moves,
                       int size, int columns, float* out);

  // Student's tail beyond (bar − centres[n]) · scales[n]. The hinge is that of the point's size.
  TailSums (*student_tails)(const float* centres, const float* scales, float bar, int size,
                            Rows<float> tails);

  // out[i] = Σ_j weights[j] · source[j · block_rows + i]. A block whose weight is 0 is not read.
  void (*weigh_blocks)(const Blocks& blocks, Rows<const float> source, Rows<float> out, int rows,
                       int columns);
  // Householder's reflection. The workspaces hold a column and a row of the matrix.
  void (*reflect)(Rows<float> matrix, const Reflection& reflection, float* normal, float* overlap);

  // In place. `values` may hold anything, NaN too.
  void (*bend_features)(float* values, int count, const Curves& curves);
  // values = 2^(gain · values + bias), to within one part in 5,000. The power must be within ±100.
  void (*powers_of_two)(float* values, int count, float gain, float bias);
  // levels = values · gain + zero, to the nearest int8. `levels` needs no alignment or padding.
  void (*round_to_levels)(const float* values, int count, float gain, float zero,
                          std::int8_t* levels);

  // These two need no alignment or padding.
  // shapes[j] = −fadings[start − ends[j]] · faded[0] · faded[j], and a lag that is not in
  // the table counts as its last
  // out[j] = Σ shapes[j] · variances[members[j]]
  void (*pair_covariances)(const ChangePairs& pairs, float* shapes, float* out);
  // sums[members[j]] += weights[j] · shapes[j]
  void (*add_by_member)(const float* weights, const float* shapes, const int* members, int count,
                        float* sums);
};

}  // namespace edgecore
