// Times each hot kernel at M = N = 20, beside a loop of nothing but fused multiply-adds.
// Prints one line each: name, precision in bits, useful operations, microseconds.
#include <chrono>
#include <cstdio>
#include <string_view>
#include <vector>

#include "math/linear_map.hpp"
#include "math/random.hpp"

namespace edgecore {
namespace {

constexpr int kSize = 20;
constexpr int kSamples = 1024;
constexpr int kChains = 12;  // independent sums, enough to fill two pipelines
constexpr int kSteps = 1000;

template <class Work>
void time(const char* name, int bits, double operations, Work work) {
  constexpr int kRepeats = 200;
  std::vector<double> times(301);
  for (double& microseconds : times) {
    const auto start = std::chrono::steady_clock::now();
    for (int repeat = 0; repeat < kRepeats; ++repeat) {
      work();
    }
    const std::chrono::duration<double, std::micro> span = std::chrono::steady_clock::now() - start;
    microseconds = span.count() / kRepeats;
  }
  std::ranges::sort(times);
  std::printf("%s\t%d\t%.0f\t%.4f\n", name, bits, operations, times[times.size() / 2]);
}

volatile float opaque = 0.5F;

template <class Vector>
[[gnu::always_inline]] inline void multiply_adds() {
  const Vector factor = Vector{} + opaque;
  Vector sums[kChains];
  for (Vector& sum : sums) {
    sum = Vector{} + opaque;
  }
  for (int step = 0; step < kSteps; ++step) {
#pragma GCC unroll 12
    for (Vector& sum : sums) {
      sum = sum * factor + factor;
    }
  }
#pragma GCC unroll 12
  for (const Vector& sum : sums) {
    opaque = sum[0] - 0.5F;
  }
}

using Narrow = float __attribute__((vector_size(16)));
#ifdef __x86_64__
using Medium = float __attribute__((vector_size(32)));
using Wide = float __attribute__((vector_size(64)));
[[gnu::target("avx2,fma")]] void avx2_peak() { multiply_adds<Medium>(); }
[[gnu::target("avx512f")]] void avx512_peak() { multiply_adds<Wide>(); }
#endif

void time_peak() {
  void (*loop)() = [] { multiply_adds<Narrow>(); };
  int lanes = 4;
#ifdef __x86_64__
  if (const std::string_view name = kernels().name; name.starts_with("avx")) {
    loop = name == "avx512" ? avx512_peak : avx2_peak;
    lanes = name == "avx512" ? 16 : 8;
  }
#endif
  time("multiply-adds alone", 32, 2.0 * lanes * kChains * kSteps, loop);
}

template <class T>
Matrix<T> noise(int rows, int columns, double scale) {
  Matrix<T> matrix(rows, columns);
  Random random(rows);
  for (int i = 0; i < rows; ++i) {
    std::generate_n(matrix[i], columns, [&] { return static_cast<T>(scale * random.normal()); });
  }
  return matrix;
}

void time_filter() {
  const LinearMap<double> transition(noise<double>(kSize, kSize, 0.1));
  const auto identity = Matrix<double>::identity(kSize);
  Matrix<double> covariance = identity;
  Matrix<double> scratch = identity;
  time("predict", 64, 3.0 * kSize * kSize * kSize,
       [&] { transition.propagate(covariance, identity, scratch, scratch); });
  const Matrix<double> gain = noise<double>(1, kSize, 1e-3);
  time("rank-1 update", 64, 2.0 * kSize * kSize,
       [&] { kernels().subtract_outer(covariance.view(), gain[0], kSize); });
}

void time_sampling() {
  const Kernels& kernel = kernels();
  const auto covariance = Matrix<float>::identity(kSize);
  const Matrix<float> draws = noise<float>(kSize, kTilePairs, 1);
  const Matrix<float> outputs = noise<float>(1, kSamples, 1);
  Matrix<float> upper = covariance;
  Matrix<float> deviations = draws;
  Array<float> pivots(kSize);
  Array<float> out(kTileSamples);
  time("Cholesky factor", 32, kSize * kSize * kSize / 3.0,
       [&] { kernel.cholesky(covariance.read(), upper.view(), pivots.data(), kSize); });
  time("correlating 128 samples", 32, kSize * (kSize + 1.0) * kTilePairs, [&] {
    multiply<float>({.rows = kSize,
                     .depth = kSize,
                     .columns = kTilePairs,
                     .left = upper.read(),
                     .transpose_left = true,
                     .right = draws.read(),
                     .out = deviations.view(),
                     .shape = Shape::kLowerLeft});
  });
  time("maxima of 128 samples", 32, 2.0 * kSize * kTileSamples,
       [&] { kernel.tile_max(deviations[0], pivots.data(), kSize, out.data()); });
  time("interval of 1024 samples", 32, 4.0 * kBisections * kSamples, [&] {
    Bracket low{.rank = kSamples / 20, .below = -4, .above = 4};
    Bracket high{.rank = kSamples - kSamples / 20, .below = -4, .above = 4};
    kernel.bisect(outputs[0], kSamples, low, high);
  });
}

}  // namespace
}  // namespace edgecore

int main() {
  edgecore::time_peak();
  edgecore::time_filter();
  edgecore::time_sampling();
}
