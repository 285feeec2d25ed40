// The compiler's vector types, at the width of the instruction set being built for.
//
// The vector kernels are compiled once per instruction set, so all of their code has internal
// linkage and calls no library template: the linker could otherwise hand an AVX-512 copy to a
// processor without it.
#pragma once

#include <cstdint>
#include <utility>

#include "kernels/kernels.hpp"

namespace edgecore {
namespace {

#ifdef __AVX512F__
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int kRegisters = 32;
#else
constexpr int kRegisters = 16;
#endif

using Floats = float __attribute__((vector_size(kVectorBytes), may_alias));
using Doubles = double __attribute__((vector_size(kVectorBytes), may_alias));
using Ints = std::int32_t __attribute__((vector_size(kVectorBytes), may_alias));
using Longs = std::int64_t __attribute__((vector_size(kVectorBytes)));
using HalfFloats = float __attribute__((vector_size(kVectorBytes / 2), may_alias));

template <class T>
struct Lanes;
template <>
struct Lanes<float> {
  using Vector = Floats;
  using Mask = Ints;
};
template <>
struct Lanes<double> {
  using Vector = Doubles;
  using Mask = Longs;
};

template <class T>
using Vector = typename Lanes<T>::Vector;
template <class T>
constexpr int kLanes = kVectorBytes / sizeof(T);

template <class T>
inline Vector<T> load(const T* address) {
  return *reinterpret_cast<const Vector<T>*>(address);
}

template <class T>
inline void store(T* address, Vector<T> value) {
  *reinterpret_cast<Vector<T>*>(address) = value;
}

template <class T>
inline Vector<T> broadcast(T value) {
  return value - Vector<T>{};
}

template <class T>
inline T* row(Rows<T> matrix, int index) {
  return matrix.data + index * matrix.stride;
}

template <class V>
inline V larger(V first, V second) {
  return first > second ? first : second;
}

template <class V>
inline V smaller(V first, V second) {
  return first < second ? first : second;
}

inline Floats clamp(Floats values, float bound) {
  return smaller(larger(values, broadcast(-bound)), broadcast(bound));
}

// The lanes of `first` followed by those of `second`, picked by index.
template <class T, int... kIndices, class V>
inline V shuffle(V first, V second) {
#if __has_builtin(__builtin_shufflevector)
  return __builtin_shufflevector(first, second, kIndices...);
#else
  return __builtin_shuffle(first, second, typename Lanes<T>::Mask{kIndices...});
#endif
}

template <class T>
using LaneIndices = std::make_integer_sequence<int, kLanes<T>>;

template <class T, int... kIndices>
inline Vector<T> lane_numbers(std::integer_sequence<int, kIndices...> /*lanes*/) {
  return Vector<T>{static_cast<T>(kIndices)...};
}

template <int kDistance, class V, int... kIndices>
inline V swap_lanes(V values, std::integer_sequence<int, kIndices...> /*lanes*/) {
  return shuffle<float, (kIndices ^ kDistance)...>(values, values);
}

// Folds 32-bit lanes together with `join`, leaving the result in every lane.
template <int kDistance = kLanes<float> / 2, class V, class Join>
inline V fold(V values, Join join) {
  if constexpr (kDistance == 0) {
    return values;
  } else {
    return fold<kDistance / 2>(join(values, swap_lanes<kDistance>(values, LaneIndices<float>{})),
                               join);
  }
}

template <class V>
inline V total(V values) {
  return fold(values, [](V first, V second) { return first + second; });
}

// Relative error below 3e-7 for arguments within ±80.
inline Floats exponential(Floats argument) {
  constexpr float kLog2E = 1.44269504F;
  constexpr float kLn2High = 0.693359375F;
  constexpr float kLn2Low = -2.12194440e-4F;
  const Floats bounded = clamp(argument, 80.0F);
  const Ints biased_power = __builtin_convertvector(bounded * kLog2E + 127.5F, Ints);
  const Floats power = __builtin_convertvector(biased_power - 127, Floats);
  const Floats rest = bounded - power * kLn2High - power * kLn2Low;
  Floats series = rest * (1.0F / 720) + 1.0F / 120;
  series = series * rest + 1.0F / 24;
  series = series * rest + 1.0F / 6;
  series = series * rest + 0.5F;
  series = series * rest + 1.0F;
  series = series * rest + 1.0F;
  return series * reinterpret_cast<Floats>(biased_power << 23);
}

// Calls body(first column, vector count as a constant) over `columns`, up to kMost vectors a time.
template <class T, int kMost, class Body>
inline void for_each_strip(int begin, int columns, Body body) {
  for (; columns - begin > (kMost - 1) * kLanes<T>; begin += kMost * kLanes<T>) {
    body(begin, std::integral_constant<int, kMost>{});
  }
  if constexpr (kMost > 1) {
    for_each_strip<T, kMost - 1>(begin, columns, body);
  }
}

// Calls body(0) … body(kCount − 1) unrolled, so that arrays indexed by it stay in registers.
template <int kCount, class Body>
[[gnu::always_inline]] inline void unrolled(Body body) {
#pragma GCC unroll 16
  for (int index = 0; index < kCount; ++index) {
    body(index);
  }
}

}  // namespace
}  // namespace edgecore
