// Vector kernels for the points' features and the learner. kernels.hpp says what each computes.
#pragma once

#include "kernels/vector_types.hpp"

namespace edgecore {
namespace {

using Group = float __attribute__((vector_size(kGroup * sizeof(float)), may_alias, aligned(4)));
using HalfGroup = float __attribute__((vector_size(kGroup * sizeof(float) / 2)));
using Levels = std::int8_t __attribute__((vector_size(kLanes<float>), may_alias, aligned(1)));
using Shorts = std::int16_t __attribute__((vector_size(2 * kLanes<float>)));

inline void bend_features(float* values, int count, const Curves& given) {
  const Curves curves = given;  // a copy, which the stores cannot alias
  // As whole numbers, since this file is compiled for finite arithmetic.
  const auto largest = reinterpret_cast<Ints>(broadcast(kLargestRawFeature));
  for (int i = 0, k = 0; i < count; i += kLanes<float>) {
    const auto bits = reinterpret_cast<Ints>(load(values + i));
    const Ints size = smaller(bits & 0x7FFFFFFF, largest);
    const Ints sign = bits & ~0x7FFFFFFF;
    const Floats argument = load(curves.bases + k) + reinterpret_cast<Floats>(size);
    const Floats logarithm =
        __builtin_convertvector(reinterpret_cast<Ints>(argument), Floats) * 0x1p-23F - 127;
    const auto odd_gain =
        reinterpret_cast<Floats>(reinterpret_cast<Ints>(load(curves.odd_gains + k)) ^ sign);
    const Floats feature = load(curves.plains + k) * reinterpret_cast<Floats>(size | sign) +
                           (load(curves.gains + k) + odd_gain) * logarithm +
                           load(curves.offsets + k);
    store(values + i, clamp(feature, curves.largest));
    k = k + kLanes<float> < curves.period ? k + kLanes<float> : 0;
  }
}

inline void powers_of_two(float* values, int count, float gain, float bias) {
  for (int i = 0; i < count; i += kLanes<float>) {
    const Floats power = load(values + i) * gain + (bias + 127);
    const Ints whole = __builtin_convertvector(power, Ints);
    const Floats rest = power - __builtin_convertvector(whole, Floats);
    store(values + i, reinterpret_cast<Floats>(whole << 23) *
                          (1 + rest * (0.695502F + rest * (0.226270F + rest * 0.078024F))));
  }
}

inline void round_to_levels(const float* values, int count, float gain, float zero,
                            std::int8_t* levels) {
  const auto round = [&](int first) {
    const Floats raised = load(values + first) * gain + (zero + 128.5F);
    const Floats level = smaller(larger(raised, Floats{}), broadcast(255.0F));
    // In two steps, for which the compiler knows vector instructions.
    return __builtin_convertvector(
        __builtin_convertvector(__builtin_convertvector(level, Ints) - 128, Shorts), Levels);
  };
  const int whole = count / kLanes<float> * kLanes<float>;
  for (int i = 0; i < whole; i += kLanes<float>) {
    *reinterpret_cast<Levels*>(levels + i) = round(i);
  }
  for (int i = whole; i < count; ++i) {
    levels[i] = round(whole)[i - whole];
  }
}

inline const Group& group(const float* groups, std::int64_t index) {
  return *reinterpret_cast<const Group*>(groups + kGroup * index);
}

inline void pair_covariances(const ChangePairs& given, float* shapes, float* out) {
  const ChangePairs pairs = given;
  const Group own = -group(pairs.faded, 0);
  for (int j = 0; j < pairs.count; ++j) {
    const auto lag = smaller<std::uint64_t>(pairs.start - pairs.ends[j], pairs.longest_lag);
    const Group shape = group(pairs.fadings, static_cast<int>(lag)) * own * group(pairs.faded, j);
    *reinterpret_cast<Group*>(shapes + kGroup * j) = shape;
    const Group terms = shape * group(pairs.variances, pairs.members[j]);
    const HalfGroup halves = HalfGroup{terms[0], terms[1], terms[2], terms[3]} +
                             HalfGroup{terms[4], terms[5], terms[6], terms[7]};
    const HalfGroup quarters = halves + HalfGroup{halves[2], halves[3], halves[0], halves[1]};
    out[j] = quarters[0] + quarters[1];
  }
}

inline void add_by_member(const float* weights, const float* shapes, const int* members, int count,
                          float* sums) {
  for (int j = 0; j < count; ++j) {
    *reinterpret_cast<Group*>(sums + kGroup * members[j]) += weights[j] * group(shapes, j);
  }
}

}  // namespace
}  // namespace edgecore
