// Vector kernels for samples and normal densities. kernels.hpp says what each computes.
#pragma once

#include "kernels/vector_types.hpp"

namespace edgecore {
namespace {

constexpr int kWidth = kLanes<float>;
constexpr int kStrip = 4;  // vectors in flight: enough to hide latency, few enough for AVX2
constexpr float kLowest = -3e38F;
static_assert(kTilePairs % (kStrip * kWidth) == 0);

[[gnu::flatten]] inline void tile_max(const float* deviations, const float* centre, int size,
                                      float* out) {
  for (int pair = 0; pair < kTilePairs; pair += kStrip * kWidth) {
    Floats plus[kStrip];
    Floats minus[kStrip];
    unrolled<kStrip>([&](int v) { plus[v] = minus[v] = broadcast(kLowest); });
    for (int m = 0; m < size; ++m) {
      unrolled<kStrip>([&](int v) {
        const Floats deviation = load(deviations + m * kTilePairs + pair + v * kWidth);
        plus[v] = larger(plus[v], centre[m] + deviation);
        minus[v] = larger(minus[v], centre[m] - deviation);
      });
    }
    unrolled<kStrip>([&](int v) {
      store(out + pair + v * kWidth, plus[v]);
      store(out + kTilePairs + pair + v * kWidth, minus[v]);
    });
  }
}

[[gnu::flatten]] inline void tile_argmax(const float* deviations, const float* centre, int size,
                                         float* out, std::int32_t* winners) {
  constexpr int kVectors = kRegisters / 8;
  for (int pair = 0; pair < kTilePairs; pair += kVectors * kWidth) {
    Floats best[2 * kVectors];
    Ints winner[2 * kVectors] = {};
    unrolled<2 * kVectors>([&](int v) { best[v] = broadcast(kLowest); });
    for (int m = 0; m < size; ++m) {
      unrolled<2 * kVectors>([&](int v) {
        const Floats deviation = load(deviations + m * kTilePairs + pair + v / 2 * kWidth);
        const Floats value = v % 2 == 0 ? centre[m] + deviation : centre[m] - deviation;
        winner[v] = value > best[v] ? m + Ints{} : winner[v];
        best[v] = larger(best[v], value);
      });
    }
    unrolled<2 * kVectors>([&](int v) {
      const int sample = v % 2 * kTilePairs + pair + v / 2 * kWidth;
      store(out + sample, best[v]);
      *reinterpret_cast<Ints*>(winners + sample) = winner[v];
    });
  }
}

inline void tile_count(const float* deviations, const float* lower, const float* upper, int size,
                       float* out) {
  for (int pair = 0; pair < kTilePairs; pair += kWidth) {
    Ints plus{};
    Ints minus{};
    for (int m = 0; m < size; ++m) {
      const Floats deviation = load(deviations + m * kTilePairs + pair);
      plus -= (deviation >= lower[m]) & (deviation <= upper[m]);
      minus -= (-deviation >= lower[m]) & (-deviation <= upper[m]);
    }
    store(out + pair, __builtin_convertvector(plus, Floats));
    store(out + kTilePairs + pair, __builtin_convertvector(minus, Floats));
  }
}

inline void tile_spread(const float* deviations, const float* centre, int size, float* out) {
  for (int pair = 0; pair < kTilePairs; pair += kWidth) {
    Floats average{};
    for (int m = 0; m < size; ++m) {
      average += load(deviations + m * kTilePairs + pair);
    }
    average /= static_cast<float>(size);
    Floats squares{};
    Floats cross{};
    for (int m = 0; m < size; ++m) {
      const Floats deviation = load(deviations + m * kTilePairs + pair) - average;
      squares += deviation * deviation;
      cross += centre[m] * deviation;
    }
    store(out + pair, squares + 2.0F * cross);
    store(out + kTilePairs + pair, squares - 2.0F * cross);
  }
}

// Of a pair, one sample rises from the middle knot and the other falls, both as far in scores.
[[gnu::flatten]] inline void tile_bend(const float* scores, const float* knots, Fold fold,
                                       float* out) {
  constexpr int kMiddle = kKnots / 2;
  float rises[kMiddle];
  float falls[kMiddle];
  unrolled<kMiddle>([&](int k) {
    rises[k] = knots[kMiddle + k + 1] - knots[kMiddle + k];
    falls[k] = knots[kMiddle - k] - knots[kMiddle - k - 1];
  });
  const float middle = knots[kMiddle];
  const auto fold_into = [&](float* target, Floats values) {
    store(target, fold == Fold::kReplace ? values
                  : fold == Fold::kAdd   ? values + load(target)
                                         : larger(values, load(target)));
  };
  for (int pair = 0; pair < kTilePairs; pair += kWidth) {
    const Floats score = load(scores + pair);
    const Floats distance = larger(score, -score) * static_cast<float>(1 / kKnotSpacing);
    Floats above = broadcast(middle);
    Floats below = above;
    unrolled<kMiddle>([&](int k) {
      const Floats part =
          smaller(larger(distance - static_cast<float>(k), Floats{}), broadcast(1.0F));
      above += rises[k] * part;
      below -= falls[k] * part;
    });
    fold_into(out + pair, score > 0.0F ? above : below);
    fold_into(out + kTilePairs + pair, score > 0.0F ? below : above);
  }
}

[[gnu::flatten]] inline void scatter_winners(const std::int32_t* winners, const float* slopes,
                                             Rows<const float> noise, int size, Rows<float> sums,
                                             float* wins) {
  for_each_strip<float, 5>(0, size, [&](int column, auto vectors) {
    for (int pair = 0; pair < kTilePairs; ++pair) {
      Floats draws[vectors()];
      unrolled<vectors()>([&](int v) { draws[v] = load(row(noise, pair) + column + v * kWidth); });
      unrolled<2>([&](int side) {
        const int sample = side * kTilePairs + pair;
        const float slope = slopes[sample];
        float* target = row(sums, winners[sample]) + column;
        if (column == 0) {
          wins[winners[sample]] += slope;
        }
        unrolled<vectors()>([&](int v) {
          const Floats sum = load(target + v * kWidth);
          store(target + v * kWidth, side == 0 ? sum + slope * draws[v] : sum - slope * draws[v]);
        });
      });
    }
  });
}

inline void hyperbolic_sine(float* values, int count, float offset, float factor) {
  for (int s = 0; s < count; s += kWidth) {
    const Floats argument = clamp(offset + factor * load(values + s), kLargestSinhArgument);
    const Floats growth = exponential(argument);
    const Floats square = argument * argument;
    // The difference of exponentials cancels near zero, where the series is exact enough.
    const Floats series = argument * (1.0F + square * (1.0F / 6 + square * (1.0F / 120)));
    store(values + s, square < 0.0625F ? series : 0.5F * (growth - 1.0F / growth));
  }
}

[[gnu::flatten]] inline Summary summarize(const float* values, int count) {
  // Sums are taken about the first value, so that a small variance survives a large mean.
  const float origin = values[0];
  Floats sums[2] = {};
  Floats squares[2] = {};
  Floats low[2] = {broadcast(origin), broadcast(origin)};
  Floats high[2] = {low[0], low[1]};
  for (int s = 0; s < count; s += 2 * kWidth) {
    unrolled<2>([&](int v) {
      const Floats value = load(values + s + v * kWidth);
      sums[v] += value - origin;
      squares[v] += (value - origin) * (value - origin);
      low[v] = smaller(low[v], value);
      high[v] = larger(high[v], value);
    });
  }
  const float mean = total(sums[0] + sums[1])[0] / static_cast<float>(count);
  const float square = total(squares[0] + squares[1])[0] / static_cast<float>(count);
  return {.mean = origin + mean,
          .variance = larger(square - mean * mean, 0.0F),
          .smallest = fold(smaller(low[0], low[1]), smaller<Floats>)[0],
          .largest = fold(larger(high[0], high[1]), larger<Floats>)[0]};
}

[[gnu::flatten]] inline void bisect(const float* values, int count, Bracket& low, Bracket& high) {
  Floats below[2] = {broadcast(low.below), broadcast(high.below)};
  Floats above[2] = {broadcast(low.above), broadcast(high.above)};
  const int ranks[2] = {low.rank, high.rank};
  for (int round = 0; round < kBisections; ++round) {
    const Floats middle[2] = {0.5F * (below[0] + above[0]), 0.5F * (below[1] + above[1])};
    Ints reached[2][2] = {};
    for (int s = 0; s < count; s += 2 * kWidth) {
      unrolled<4>([&](int v) {
        Ints& tally = reached[v % 2][v / 2];
        tally = load(values + s + v / 2 * kWidth) <= middle[v % 2] ? tally + 1 : tally;
      });
    }
    unrolled<2>([&](int side) {
      const auto enough = total(reached[side][0] + reached[side][1]) >= ranks[side];
      below[side] = enough ? below[side] : middle[side];
      above[side] = enough ? middle[side] : above[side];
    });
  }
  low = {.rank = ranks[0], .below = below[0][0], .above = above[0][0]};
  high = {.rank = ranks[1], .below = below[1][0], .above = above[1][0]};
}

constexpr float kTailEdge = 9.0F;  // the normal density beyond this is below 1e-17

inline Floats density(Floats point) { return 0.39894228F * exponential(-0.5F * point * point); }

// Abramowitz and Stegun 26.2.17: absolute error below 1e-7.
inline Floats cumulative(Floats point) {
  const Floats distance = smaller(larger(point, -point), broadcast(kTailEdge));
  const Floats t = 1.0F / (1.0F + 0.2316419F * distance);
  Floats series = t * 1.330274429F - 1.821255978F;
  series = series * t + 1.781477937F;
  series = series * t - 0.356563782F;
  series = series * t + 0.319381530F;
  const Floats tail = density(distance) * series * t;
  return point > 0.0F ? 1.0F - tail : tail;
}

inline void add_chances(float lower, float upper, float slope, const float* nodes, int count,
                        float* chances) {
  for (int j = 0; j < count; j += kWidth) {
    const Floats shift = slope * load(nodes + j);
    store(chances + j, load(chances + j) + cumulative(upper - shift) - cumulative(lower - shift));
  }
}

// All is worked out for the point's size, in forms that lose no digits far out.
[[gnu::flatten]] inline TailSums student_tails(const float* centres, const float* scales, float bar,
                                               int size, Rows<float> tails) {
  const Floats lanes = lane_numbers<float>(LaneIndices<float>{});
  Floats sums[3] = {};
  for (int n = 0; n < size; n += kWidth) {
    const auto counts = lanes < static_cast<float>(size - n);
    const Floats scale = counts ? load(scales + n) : Floats{};
    const Floats point = counts ? clamp((bar - load(centres + n)) * scale, 1e4F) : Floats{};
    const Floats distance = larger(point, -point);
    const Floats squares = 2.0F + point * point;
    Floats root;
    unrolled<kWidth>([&](int lane) { root[lane] = __builtin_sqrtf(squares[lane]); });
    const Floats both = 1.0F / (root * (root + distance));
    const Floats inverse = both * (root + distance);
    const Floats share = distance * inverse;
    const Floats rest = 2.0F * both;  // 1 − share
    const Floats far_chance = 0.25F * rest * rest * (2.0F + share);
    const Floats mean = inverse * inverse * inverse;
    const Floats height = 3.0F * mean * inverse * inverse;
    const Floats slope = 0.5F * rest * (1.0F + share + share * share) - distance * mean;
    const Floats expected = mean - distance * far_chance;
    const Floats chance = point < 0.0F ? 1.0F - far_chance : far_chance;
    store(row(tails, kTailChance) + n, chance);
    store(row(tails, kTailMean) + n, mean);
    store(row(tails, kTailDensity) + n, height);
    store(row(tails, kTailHinge) + n,
          larger(slope - distance * expected - expected * expected - slope * slope, Floats{}));
    sums[0] += counts ? chance : Floats{};
    sums[1] += height * scale;
    sums[2] += counts ? far_chance * (1.0F - far_chance) : Floats{};
  }
  return {total(sums[0])[0], total(sums[1])[0], total(sums[2])[0]};
}

[[gnu::flatten]] inline void edge_terms(const float* lower, const float* upper, int size,
                                        Rows<float> terms) {
  for (int m = 0; m < size; m += kWidth) {
    const Floats edges[2] = {clamp(load(lower + m), kTailEdge), clamp(load(upper + m), kTailEdge)};
    Floats current[2] = {density(edges[0]), density(edges[1])};
    Floats previous[2] = {};
    float factorial = 1;
    unrolled<kCountTerms>([&](int k) {
      factorial *= static_cast<float>(k + 1);
      store(row(terms, k) + m, (current[0] - current[1]) * (1.0F / __builtin_sqrtf(factorial)));
      unrolled<2>([&](int side) {
        const Floats next = edges[side] * current[side] - static_cast<float>(k) * previous[side];
        previous[side] = current[side];
        current[side] = next;
      });
    });
  }
}

[[gnu::flatten]] inline void power_series(Rows<const float> terms, const float* scales,
                                          Rows<const float> moves, int size, int columns,
                                          float* out) {
  for (int n = 0; n < columns; n += kWidth) {
    Floats sums[kCountTerms] = {};
    for (int m = 0; m < size; ++m) {
      const Floats correlation = clamp(scales[m] * load(row(moves, m) + n), 1.0F);
      Floats power = correlation;
      unrolled<kCountTerms>([&](int k) {
        sums[k] += row(terms, k)[m] * power;
        power *= correlation;
      });
    }
    Floats value{};
    unrolled<kCountTerms>([&](int k) { value += sums[k] * sums[k]; });
    store(out + n, value);
  }
}

}  // namespace
}  // namespace edgecore
