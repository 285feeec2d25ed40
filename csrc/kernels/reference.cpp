// Plain loops that define what each vector kernel must compute.
#include <algorithm>
#include <cmath>
#include <initializer_list>

#include "kernels/kernels.hpp"
#include "kernels/table.hpp"
#include "math/normal.hpp"
#include "math/quick.hpp"
#include "math/student.hpp"

namespace edgecore {
namespace {

template <class T>
T& at(Rows<T> matrix, int row, int column) {
  return matrix.data[row * matrix.stride + column];
}

template <class T>
void multiply(const Product<T>& product) {
  for (int i = 0; i < product.rows; ++i) {
    for (int j = 0; j < product.columns; ++j) {
      T sum = product.addend == nullptr ? 0 : product.addend[i * product.out.stride + j];
      for (int k = 0; k < product.depth; ++k) {
        const T left = product.transpose_left ? at(product.left, k, i) : at(product.left, i, k);
        sum += left * at(product.right, k, j);
      }
      at(product.out, i, j) = sum;
    }
  }
}

template <class T>
void combine_rows(SparseRow<T> picks, Rows<const T> source, const T* addend, T* out, int width) {
  for (int j = 0; j < width; ++j) {
    out[j] = addend == nullptr ? 0 : addend[j];
    for (int k = 0; k < picks.size; ++k) {
      out[j] += picks.weights[k] * at(source, picks.columns[k], j);
    }
  }
}

template <class Body>
void for_each_cell(int rows, int columns, Body body) {
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; ++j) {
      body(i, j);
    }
  }
}

template <class T>
void mirror_upper(Rows<T> square, int size) {
  for_each_cell(size, size, [&](int i, int j) {
    at(square, i, j) = at(square, std::min(i, j), std::max(i, j));
  });
}

template <class T>
void transpose(Rows<const T> source, Rows<T> out, int rows, int columns) {
  for_each_cell(rows, columns, [&](int i, int j) { at(out, j, i) = at(source, i, j); });
}

void scale_both_sides(Rows<double> square, const double* factors, const double* addend, int size) {
  for_each_cell(size, size, [&](int i, int j) {
    at(square, i, j) = (factors[i] * factors[j]) * at(square, i, j) + addend[i * square.stride + j];
  });
}

void subtract_outer(Rows<double> square, const double* vector, int size) {
  for_each_cell(size, size, [&](int i, int j) { at(square, i, j) -= vector[i] * vector[j]; });
}

void narrow(Rows<const double> source, double factor, Rows<float> out, int rows, int columns) {
  for_each_cell(rows, columns, [&](int i, int j) {
    at(out, i, j) = static_cast<float>(factor * at(source, i, j));
  });
}

void scale_columns(Rows<const float> source, const float* factors, Rows<float> out, int rows,
                   int columns) {
  for_each_cell(rows, columns,
                [&](int i, int j) { at(out, i, j) = factors[j] * at(source, i, j); });
}

void column_dots(Rows<const float> left, Rows<const float> right, int rows, int columns,
                 float* out) {
  std::fill_n(out, columns, 0.0F);
  for_each_cell(rows, columns, [&](int i, int j) { out[j] += at(left, i, j) * at(right, i, j); });
}

void row_dots(Rows<const float> matrix, const float* vector, int rows, int columns, float* out) {
  std::fill_n(out, rows, 0.0F);
  for_each_cell(rows, columns, [&](int m, int n) { out[m] += at(matrix, m, n) * vector[n]; });
}

void cholesky(Rows<const float> covariance, Rows<float> upper, float* inverse_pivots, int size) {
  for (int j = 0; j < size; ++j) {
    for (int i = j; i < size; ++i) {
      float rest = at(covariance, j, i);
      for (int k = 0; k < j; ++k) {
        rest -= at(upper, k, j) * at(upper, k, i);
      }
      if (i == j) {
        const bool independent = rest > std::max(kPivotFloor * at(covariance, j, j), 1e-30F);
        inverse_pivots[j] = independent ? 1 / std::sqrt(rest) : 0;
      }
      at(upper, j, i) = rest * inverse_pivots[j];
    }
  }
}

void solve_lower(Rows<const float> upper, const float* inverse_pivots, Rows<const float> right,
                 Rows<float> out, int size, int columns) {
  for_each_cell(size, columns, [&](int j, int n) {
    float rest = at(right, j, n);
    for (int k = 0; k < j; ++k) {
      rest -= at(upper, k, j) * at(out, k, n);
    }
    at(out, j, n) = rest * inverse_pivots[j];
  });
}

float deviation(const float* deviations, int quantity, int sample) {
  const float drawn = deviations[quantity * kTilePairs + sample % kTilePairs];
  return sample < kTilePairs ? drawn : -drawn;
}

void tile_argmax(const float* deviations, const float* centre, int size, float* out,
                 std::int32_t* winners) {
  for_each_cell(kTileSamples, size, [&](int s, int m) {
    const float value = centre[m] + deviation(deviations, m, s);
    if (m == 0 || value > out[s]) {
      out[s] = value;
      winners[s] = m;
    }
  });
}

void tile_max(const float* deviations, const float* centre, int size, float* out) {
  std::int32_t winners[kTileSamples];
  tile_argmax(deviations, centre, size, out, winners);
}

void tile_count(const float* deviations, const float* lower, const float* upper, int size,
                float* out) {
  std::fill_n(out, kTileSamples, 0.0F);
  for_each_cell(kTileSamples, size, [&](int s, int m) {
    const float value = deviation(deviations, m, s);
    out[s] += lower[m] <= value && value <= upper[m] ? 1.0F : 0.0F;
  });
}

void tile_spread(const float* deviations, const float* centre, int size, float* out) {
  for (int s = 0; s < kTileSamples; ++s) {
    float average = 0;
    for (int m = 0; m < size; ++m) {
      average += deviation(deviations, m, s) / static_cast<float>(size);
    }
    out[s] = 0;
    for (int m = 0; m < size; ++m) {
      const float value = deviation(deviations, m, s) - average;
      out[s] += value * (value + 2 * centre[m]);
    }
  }
}

void tile_bend(const float* scores, const float* knots, Fold fold, float* out) {
  for (int sample = 0; sample < kTileSamples; ++sample) {
    const float score = sample < kTilePairs ? scores[sample] : -scores[sample - kTilePairs];
    const float place = std::clamp<float>(
        (score / static_cast<float>(kKnotSpacing)) + (kKnots - 1) / 2.0F, 0, kKnots - 1);
    const int knot = std::min(static_cast<int>(place), kKnots - 2);
    const float value =
        knots[knot] + (place - static_cast<float>(knot)) * (knots[knot + 1] - knots[knot]);
    out[sample] = fold == Fold::kReplace ? value
                  : fold == Fold::kAdd   ? value + out[sample]
                                         : std::max(value, out[sample]);
  }
}

void scatter_winners(const std::int32_t* winners, const float* slopes, Rows<const float> noise,
                     int size, Rows<float> sums, float* wins) {
  for (int s = 0; s < kTileSamples; ++s) {
    wins[winners[s]] += slopes[s];
    for (int m = 0; m < size; ++m) {
      const float slope = s < kTilePairs ? slopes[s] : -slopes[s];
      at(sums, winners[s], m) += slope * at(noise, s % kTilePairs, m);
    }
  }
}

void hyperbolic_sine(float* values, int count, float offset, float factor) {
  for (int s = 0; s < count; ++s) {
    const float argument = offset + factor * values[s];
    values[s] = std::sinh(std::clamp(argument, -kLargestSinhArgument, kLargestSinhArgument));
  }
}

Summary summarize(const float* values, int count) {
  double mean = 0;
  for (int s = 0; s < count; ++s) {
    mean += static_cast<double>(values[s]) / count;
  }
  double variance = 0;
  for (int s = 0; s < count; ++s) {
    variance += (values[s] - mean) * (values[s] - mean) / count;
  }
  const auto [smallest, largest] = std::minmax_element(values, values + count);
  return {static_cast<float>(mean), static_cast<float>(variance), *smallest, *largest};
}

void bisect(const float* values, int count, Bracket& low, Bracket& high) {
  for (Bracket* bracket : {&low, &high}) {
    for (int round = 0; round < kBisections; ++round) {
      const float middle = 0.5F * (bracket->below + bracket->above);
      const auto reached =
          std::count_if(values, values + count, [&](float value) { return value <= middle; });
      (reached >= bracket->rank ? bracket->above : bracket->below) = middle;
    }
  }
}

void add_chances(float lower, float upper, float slope, const float* nodes, int count,
                 float* chances) {
  for (int j = 0; j < count; ++j) {
    const float shift = slope * nodes[j];
    chances[j] += static_cast<float>(normal_cdf(upper - shift) - normal_cdf(lower - shift));
  }
}

double hermite_density(int order, double point) {
  double previous = 0;
  double current = normal_density(point);
  for (int k = 0; k < order; ++k) {
    const double next = point * current - k * previous;
    previous = current;
    current = next;
  }
  return current;
}

TailSums student_tails(const float* centres, const float* scales, float bar, int size,
                       Rows<float> tails) {
  TailSums sums;
  for (int n = 0; n < size; ++n) {
    const Tail tail((bar - centres[n]) * scales[n]);
    at(tails, kTailChance, n) = static_cast<float>(tail.chance);
    at(tails, kTailMean, n) = static_cast<float>(tail.mean);
    at(tails, kTailDensity, n) = static_cast<float>(tail.density);
    at(tails, kTailHinge, n) = static_cast<float>(Tail(std::abs(tail.point)).hinge_remainder());
    sums.chance += static_cast<float>(tail.chance);
    sums.density += static_cast<float>(tail.density * scales[n]);
    sums.doubt += static_cast<float>(tail.chance * (1 - tail.chance));
  }
  return sums;
}

void edge_terms(const float* lower, const float* upper, int size, Rows<float> terms) {
  for_each_cell(kCountTerms, size, [&](int k, int m) {
    const double difference = hermite_density(k, lower[m]) - hermite_density(k, upper[m]);
    at(terms, k, m) = static_cast<float>(difference / std::sqrt(std::tgamma(k + 2)));
  });
}

void power_series(Rows<const float> terms, const float* scales, Rows<const float> moves, int size,
                  int columns, float* out) {
  std::fill_n(out, columns, 0.0F);
  for_each_cell(columns, kCountTerms, [&](int n, int k) {
    double sum = 0;
    for (int m = 0; m < size; ++m) {
      const double correlation = std::clamp(scales[m] * at(moves, m, n), -1.0F, 1.0F);
      sum += at(terms, k, m) * std::pow(correlation, k + 1);
    }
    out[n] += static_cast<float>(sum * sum);
  });
}

void weigh_blocks(const Blocks& blocks, Rows<const float> source, Rows<float> out, int rows,
                  int columns) {
  for_each_cell(rows, columns, [&](int i, int n) {
    float sum = 0;
    for (int j = 0; j < blocks.count; ++j) {
      const float weight = blocks.weights[j];
      sum += weight != 0 ? weight * at(source, j * blocks.block_rows + i, n) : 0;
    }
    at(out, i, n) = sum;
  });
}

void reflect(Rows<float> matrix, const Reflection& reflection, float* normal, float* /*overlap*/) {
  const auto [pivot, begin, end, column, width] = reflection;
  float rest = 0;
  for (int i = begin; i < end; ++i) {
    normal[i] = at(matrix, i, column);
    rest += normal[i] * normal[i];
  }
  const float top = at(matrix, pivot, column);
  const float length = (top < 0 ? -1.0F : 1.0F) * std::sqrt(rest + top * top);
  const float lead = top + length;
  for (int j = 0; j < width && !(rest < kNothingToReflect); ++j) {
    float overlap = at(matrix, pivot, j);
    for (int i = begin; i < end; ++i) {
      overlap += normal[i] / lead * at(matrix, i, j);
    }
    at(matrix, pivot, j) -= lead / length * overlap;
    for (int i = begin; i < end; ++i) {
      at(matrix, i, j) -= normal[i] / length * overlap;
    }
  }
}

void bend_features(float* values, int count, const Curves& curves) {
  for (int i = 0; i < count; ++i) {
    const int k = i % curves.period;
    const float size = std::fmin(std::abs(values[i]), kLargestRawFeature);
    const float sign = std::copysign(1.0F, values[i]);
    const float gain = curves.gains[k] + sign * curves.odd_gains[k];
    const float feature = curves.plains[k] * sign * size +
                          gain * rough_log_of_float(curves.bases[k] + size) + curves.offsets[k];
    values[i] = std::clamp(feature, -curves.largest, curves.largest);
  }
}

void powers_of_two(float* values, int count, float gain, float bias) {
  for (int i = 0; i < count; ++i) {
    values[i] = quick_exp2(values[i] * gain + bias);
  }
}

void round_to_levels(const float* values, int count, float gain, float zero, std::int8_t* levels) {
  for (int i = 0; i < count; ++i) {
    levels[i] = static_cast<std::int8_t>(
        std::clamp(std::floor(values[i] * gain + zero + 0.5F), -128.0F, 127.0F));
  }
}

void pair_covariances(const ChangePairs& pairs, float* shapes, float* out) {
  std::fill_n(out, pairs.count, 0.0F);
  for_each_cell(pairs.count, kGroup, [&](int j, int c) {
    const std::int64_t apart = pairs.start - pairs.ends[j];
    const std::int64_t lag = apart >= 0 && apart < pairs.longest_lag ? apart : pairs.longest_lag;
    const float shape = shapes[j * kGroup + c] =
        -pairs.fadings[lag * kGroup + c] * pairs.faded[c] * pairs.faded[j * kGroup + c];
    out[j] += shape * pairs.variances[pairs.members[j] * kGroup + c];
  });
}

void add_by_member(const float* weights, const float* shapes, const int* members, int count,
                   float* sums) {
  for_each_cell(count, kGroup, [&](int j, int c) {
    sums[members[j] * kGroup + c] += weights[j] * shapes[j * kGroup + c];
  });
}

}  // namespace

EDGECORE_KERNELS(reference);

}  // namespace edgecore
