#include "tests/kernel_check.hpp"
#include "tests/sites.hpp"

namespace edgecore::testing {
namespace {

TEST_SUITE_BEGIN("kernels");

template <class T>
constexpr double kRounding = std::is_same_v<T, double> ? 1e-12 : 5e-5;

template <class T>
const MatrixKernels<T>& typed(const Kernels& set) {
  if constexpr (std::is_same_v<T, double>) {
    return set.f64;
  } else {
    return set.f32;
  }
}

enum class Addend : std::uint8_t { kNone, kSeparate, kInPlace };

struct Layout {
  Shape shape;
  bool transposed;
  Addend addend;
};

constexpr std::array<Layout, 7> kLayouts{{{Shape::kFull, false, Addend::kNone},
                                          {Shape::kFull, false, Addend::kInPlace},
                                          {Shape::kFull, true, Addend::kSeparate},
                                          {Shape::kUpperResult, false, Addend::kSeparate},
                                          {Shape::kUpperResult, true, Addend::kInPlace},
                                          {Shape::kLowerLeft, false, Addend::kSeparate},
                                          {Shape::kLowerLeft, true, Addend::kNone}}};

template <class T>
void run_product(const Kernels& set, Trial& trial, int rows, int depth, int columns,
                 Layout layout) {
  Matrix<T> left = layout.transposed ? trial.matrix<T>(depth, rows) : trial.matrix<T>(rows, depth);
  for (int i = 0; layout.shape == Shape::kLowerLeft && i < rows; ++i) {
    for (int k = i + 1; k < depth; ++k) {
      (layout.transposed ? left[k][i] : left[i][k]) = 0;
    }
  }
  const Matrix<T> right = trial.matrix<T>(depth, columns);
  const Matrix<T> separate = trial.matrix<T>(rows, columns);
  Matrix<T> out = trial.matrix<T>(rows, columns);
  const T* addend = layout.addend == Addend::kInPlace ? out[0] : separate[0];
  typed<T>(set).multiply({.rows = rows,
                          .depth = depth,
                          .columns = columns,
                          .left = left.read(),
                          .transpose_left = layout.transposed,
                          .right = right.read(),
                          .addend = layout.addend == Addend::kNone ? nullptr : addend,
                          .out = out.view(),
                          .shape = layout.shape});
  trial.keep(out, layout.shape);
}

template <class T>
void check_product(int rows, int depth, int columns) {
  for (const Layout& layout : kLayouts) {
    INFO(rows, "×", depth, "×", columns, ", layout ", &layout - kLayouts.data());
    check_against_reference(kRounding<T>, [&](const Kernels& set, Trial& trial) {
      run_product<T>(set, trial, rows, depth, columns, layout);
    });
  }
}

// Full rank, except that variable `copy`, if there is one, repeats the first.
Matrix<float> covariance_of(Trial& trial, int size, int copy) {
  const Matrix<float> loadings = trial.matrix<float>(size, 2);
  return tabulate<float>(size, size, [&](int row, int column) {
    const int i = row == copy ? 0 : row;
    const int j = column == copy ? 0 : column;
    return loadings[i][0] * loadings[j][0] + loadings[i][1] * loadings[j][1] +
           static_cast<float>(i == j);
  });
}

TEST_CASE("the fastest set is a vector one, and the last is the reference") {
  const std::vector<const Kernels*> sets = available_kernels();
  for (const Kernels* set : sets) {
    MESSAGE("testing ", std::string(set->name));
  }
  CHECK(std::string(sets.back()->name) == "reference");
  CHECK(sets.size() > 1);
#if defined(__aarch64__) || defined(__arm__)
  CHECK(std::string(kernels().name) == "neon");
#endif
}

TEST_CASE("the comparison sees a wrong result and a NaN") {
  CHECK(largest_error({1, 2.5, 3}, {1, 2, 3}) == 0.25);
  CHECK(std::isnan(largest_error({1, std::nan(""), 3}, {1, 2, 3})));
}

TEST_CASE_TEMPLATE("multiply, with every remainder of a register block", T, float, double) {
  for (int rows = 1; rows <= 6; ++rows) {
    for (const int columns : kSizes) {
      check_product<T>(rows, 3, columns);
    }
  }
  for (const int size : {1, 7, 20, 33}) {
    check_product<T>(size, size, size);
  }
}

// A block is 96 deep with AVX-512, 256 with AVX2, 384 on aarch64 and 512 elsewhere.
TEST_CASE_TEMPLATE("multiply, over several blocks of depth", T, float, double) {
  check_product<T>(7, 1030, 19);
  check_product<T>(101, 101, 70);
  check_product<T>(518, 518, 3);
}

TEST_CASE_TEMPLATE("combine_rows", T, float, double) {
  check_every_size(kRounding<T>, [](const Kernels& set, Trial& trial, int size) {
    constexpr std::array kPicks{4, 0, 2};
    const Matrix<T> source = trial.matrix<T>(5, size);
    const Array<T> weights = trial.array<T>(3);
    const Array<T> addend = trial.array<T>(size);
    for (int count = 0; count <= 3; ++count) {
      for (const T* start : {addend.data(), static_cast<const T*>(nullptr)}) {
        Array<T> out = trial.array<T>(size);
        typed<T>(set).combine_rows({kPicks.data(), weights.data(), count}, source.read(), start,
                                   out.data(), size);
        trial.keep(out);
      }
    }
  });
}

TEST_CASE_TEMPLATE("mirror_upper and transpose", T, float, double) {
  check_every_size(0, [](const Kernels& set, Trial& trial, int size) {
    Matrix<T> square = trial.matrix<T>(size, size);
    const int columns = kSizes.back() + 1 - size;
    const Matrix<T> source = trial.matrix<T>(size, columns);
    Matrix<T> out = trial.matrix<T>(columns, size);
    typed<T>(set).transpose(source.read(), out.view(), size, columns);
    typed<T>(set).mirror_upper(square.view(), size);
    trial.keep(out);
    trial.keep(square);
  });
}

TEST_CASE("scale_both_sides and subtract_outer") {
  check_every_size(kRounding<double>, [](const Kernels& set, Trial& trial, int size) {
    Matrix<double> square = trial.matrix<double>(size, size);
    const Matrix<double> addend = trial.matrix<double>(size, size);
    const Array<double> vector = trial.array<double>(size);
    set.scale_both_sides(square.view(), vector.data(), addend[0], size);
    trial.keep(square);
    set.subtract_outer(square.view(), vector.data(), size);
    trial.keep(square);
  });
}

TEST_CASE("narrow, scale_columns and column_dots") {
  check_every_size(kRounding<float>, [](const Kernels& set, Trial& trial, int size) {
    for (const int rows : {1, 6}) {
      const Matrix<double> wide = trial.matrix<double>(rows, size);
      Array<float> factors = trial.array<float>(size);
      Matrix<float> narrowed = trial.matrix<float>(rows, size);
      Matrix<float> scaled = trial.matrix<float>(rows, size);
      set.narrow(wide.read(), 0.7, narrowed.view(), rows, size);
      set.scale_columns(narrowed.read(), factors.data(), scaled.view(), rows, size);
      set.column_dots(narrowed.read(), scaled.read(), rows, size, factors.data());
      trial.keep(narrowed);
      trial.keep(scaled);
      trial.keep(factors);
    }
  });
}

TEST_CASE("row_dots") {
  check_every_size(kRounding<float>, [](const Kernels& set, Trial& trial, int size) {
    for (const int rows : {1, 6}) {
      const Matrix<float> matrix = trial.matrix<float>(rows, size);
      Array<float> vector(size);
      std::copy_n(matrix[0], size, vector.begin());
      Array<float> sums(rows);
      set.row_dots(matrix.read(), vector.data(), rows, size, sums.data());
      trial.keep(sums);
    }
  });
}

TEST_CASE("weigh_blocks") {
  check_every_size(kRounding<float>, [](const Kernels& set, Trial& trial, int size) {
    const std::array weights{0.5F, 0.0F, -2.0F};
    Matrix<float> source = trial.matrix<float>(3 * 6, size);
    source[6][0] = std::nanf("");
    Matrix<float> out = trial.matrix<float>(5, size);
    set.weigh_blocks({weights.data(), 3, 6}, source.read(), out.view(), 5, size);
    trial.keep(out);
  });
}

TEST_CASE("reflect clears the column, and keeps every column's length") {
  check_every_size(kRounding<float>, [](const Kernels& set, Trial& trial, int size) {
    Matrix<float> matrix = trial.matrix<float>(9, size);
    Array<float> before(size);
    Array<float> after(size);
    Array<float> normal(9);
    set.column_dots(matrix.read(), matrix.read(), 9, size, before.data());
    set.reflect(matrix.view(), {1, 3, 9, size / 2, size}, normal.data(), after.data());
    set.column_dots(matrix.read(), matrix.read(), 9, size, after.data());
    CHECK(std::abs(matrix[5][size / 2]) < 1e-6);
    CHECK(after[size - 1] == doctest::Approx(before[size - 1]).epsilon(1e-5));
    trial.keep(matrix);
  });
}

TEST_CASE("cholesky and solve_lower, with and without a dependent variable") {
  check_every_size(kRounding<float>, [](const Kernels& set, Trial& trial, int size) {
    for (const int copy : {-1, (size + 1) / 2}) {
      const Matrix<float> covariance = covariance_of(trial, size, copy);
      Matrix<float> upper(size, size);
      Array<float> inverse_pivots = trial.array<float>(size);
      set.cholesky(covariance.read(), upper.view(), inverse_pivots.data(), size);
      trial.keep(upper);
      trial.keep(inverse_pivots);
      if (copy > 0 && copy < size) {
        CHECK(inverse_pivots[copy] == 0);
      }

      const int columns = kSizes.back() + 1 - size;
      const Matrix<float> right = trial.matrix<float>(size, columns);
      Matrix<float> out = trial.matrix<float>(size, columns);
      set.solve_lower(upper.read(), inverse_pivots.data(), right.read(), out.view(), size, columns);
      trial.keep(out);
    }
  });
}

TEST_SUITE_END();

}  // namespace
}  // namespace edgecore::testing
