#include "tests/kernel_check.hpp"

namespace edgecore::testing {
namespace {

TEST_SUITE_BEGIN("kernels");

constexpr double kRounding = 2e-5;

TEST_CASE("tile_max and tile_argmax") {
  check_every_size(0, [](const Kernels& set, Trial& trial, int size) {
    const Array<float> deviations = trial.array<float>(size * kTilePairs);
    const Array<float> centre = trial.array<float>(size, -4, -3);
    Array<float> out = trial.array<float>(kTileSamples);
    set.tile_max(deviations.data(), centre.data(), size, out.data());
    trial.keep(out);

    out.clear();
    Array<std::int32_t> winners(kTileSamples);
    set.tile_argmax(deviations.data(), centre.data(), size, out.data(), winners.data());
    trial.keep(out);
    trial.keep(winners);
  });
}

TEST_CASE("tile_count, with values on the edges") {
  check_every_size(0, [](const Kernels& set, Trial& trial, int size) {
    Array<float> deviations = trial.array<float>(size * kTilePairs);
    const Array<float> lower = trial.array<float>(size, -1, 0.2);
    const Array<float> upper = trial.array<float>(size, 0.2, 1);
    deviations[0] = lower[0];
    deviations[1] = upper[0];
    deviations[2] = -lower[0];
    deviations[3] = -upper[0];
    Array<float> out = trial.array<float>(kTileSamples);
    set.tile_count(deviations.data(), lower.data(), upper.data(), size, out.data());
    trial.keep(out);
  });
}

TEST_CASE("tile_spread") {
  check_every_size(kRounding, [](const Kernels& set, Trial& trial, int size) {
    const Array<float> deviations = trial.array<float>(size * kTilePairs);
    Array<float> centre = trial.array<float>(size);
    centre[0] = 0;
    for (int m = 1; m < size; ++m) {
      centre[0] -= centre[m];
    }
    Array<float> out = trial.array<float>(kTileSamples);
    set.tile_spread(deviations.data(), centre.data(), size, out.data());
    trial.keep(out);
  });
}

TEST_CASE("tile_bend, with scores on the knots and beyond them") {
  for (const Fold fold : {Fold::kReplace, Fold::kAdd, Fold::kLarger}) {
    CAPTURE(static_cast<int>(fold));
    check_against_reference(kRounding, [&](const Kernels& set, Trial& trial) {
      Array<float> scores = trial.array<float>(kTilePairs, -4, 4);
      std::ranges::copy(std::array{0.0F, 0.5F, -1.0F, 3.0F, -1e6F}, scores.data());
      Array<float> knots = trial.array<float>(kKnots, -2, 2);
      std::ranges::sort(knots);
      knots[4] = knots[5];  // a value with a chance of its own
      Array<float> out = trial.array<float>(kTileSamples);
      set.tile_bend(scores.data(), knots.data(), fold, out.data());
      trial.keep(out);
    });
  }
}

TEST_CASE("scatter_winners") {
  check_every_size(kRounding, [](const Kernels& set, Trial& trial, int size) {
    const Array<std::int32_t> winners = trial.array<std::int32_t>(kTileSamples, 0, size);
    const Array<float> slopes = trial.array<float>(kTileSamples);
    const Matrix<float> noise = trial.matrix<float>(kTilePairs, size);
    Matrix<float> sums = trial.matrix<float>(size, size);
    Array<float> wins = trial.array<float>(size);
    set.scatter_winners(winners.data(), slopes.data(), noise.read(), size, sums.view(),
                        wins.data());
    trial.keep(sums);
    trial.keep(wins);
  });
}

TEST_CASE("sinh, from near zero to past its bound") {
  for (const float factor : {0.01F, 0.5F, 8.0F, 100.0F}) {
    CAPTURE(factor);
    check_against_reference(kRounding, [&](const Kernels& set, Trial& trial) {
      Array<float> values = trial.array<float>(3 * kTilePairs);
      set.sinh(values.data(), values.size(), 0.1F * factor, factor);
      for (const float value : values) {
        trial.keep(value / std::min(factor, 1.0F));
      }
    });
  }
}

TEST_CASE("summarize and bisect, about zero and about a large mean") {
  for (const int count : {kTilePairs, 3 * kTilePairs, 32 * kTilePairs}) {
    for (const double mean : {0.0, 1000.0}) {
      INFO(count, " values about ", mean);
      check_against_reference(kRounding, [&](const Kernels& set, Trial& trial) {
        const Array<float> values = trial.array<float>(count, mean - 2, mean + 2);
        const Summary summary = set.summarize(values.data(), count);
        Bracket low{count / 20, summary.smallest, summary.largest};
        Bracket high{count, summary.smallest, summary.largest};
        set.bisect(values.data(), count, low, high);
        trial.keep(summary.mean);
        trial.keep(summary.variance);
        for (const float bound :
             {summary.smallest, summary.largest, low.below, low.above, high.below, high.above}) {
          trial.keep(bound - mean);
        }
      });
    }
  }
}

TEST_CASE("add_chances, far into the tails") {
  for (const float upper : {-0.3F, 2.0F, 1e6F}) {
    CAPTURE(upper);
    check_against_reference(2e-6, [&](const Kernels& set, Trial& trial) {
      const Array<float> nodes = trial.array<float>(2 * kTilePairs, -6, 6);
      Array<float> chances = trial.array<float>(nodes.size());
      set.add_chances(-0.5F, upper, 2.5F, nodes.data(), nodes.size(), chances.data());
      trial.keep(chances);
    });
  }
}

TEST_CASE("student_tails") {
  check_every_size(kRounding, [](const Kernels& set, Trial& trial, int size) {
    Array<float> centres = trial.array<float>(size, -6, 3);
    const Array<float> scales = trial.array<float>(size, 0.1, 5);
    centres[size / 2] = -1e9F;
    Matrix<float> tails = trial.matrix<float>(kTailRows, size);
    const TailSums sums =
        set.student_tails(centres.data(), scales.data(), 0.5F, size, tails.view());
    trial.keep(tails);
    for (const float sum : {sums.chance, sums.density, sums.doubt}) {
      trial.keep(sum);
    }
  });
}

TEST_CASE("edge_terms") {
  check_every_size(kRounding, [](const Kernels& set, Trial& trial, int size) {
    Array<float> lower = trial.array<float>(size, -4, 0.5);
    const Array<float> upper = trial.array<float>(size, 0.5, 12);
    lower[size / 2] = -1e6F;
    Matrix<float> terms = trial.matrix<float>(kCountTerms, size);
    set.edge_terms(lower.data(), upper.data(), size, terms.view());
    trial.keep(terms);
  });
}

TEST_CASE("power_series, with correlations that round past 1") {
  check_every_size(kRounding, [](const Kernels& set, Trial& trial, int size) {
    const int columns = kSizes.back() + 1 - size;
    const Matrix<float> terms = trial.matrix<float>(kCountTerms, size);
    const Array<float> scales = trial.array<float>(size, 0, 1.2);
    const Matrix<float> moves = trial.matrix<float>(size, columns);
    Array<float> out = trial.array<float>(columns);
    set.power_series(terms.read(), scales.data(), moves.read(), size, columns, out.data());
    trial.keep(out);
  });
}

TEST_SUITE_END();

}  // namespace
}  // namespace edgecore::testing
