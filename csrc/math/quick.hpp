// Rough logarithms for a network's inputs, and powers for its outputs. The logarithms are exact at
// powers of two and straight between.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>

namespace edgecore {

// Base 2, of a number that is not negative. It is -127 at zero.
inline float rough_log_of_float(float value) {
  return static_cast<float>(std::bit_cast<std::int32_t>(value) & 0x7FFFFFFF) * 0x1p-23F - 127;
}

inline float rough_log(double value) {
  return rough_log_of_float(static_cast<float>(value < 1e30 ? value : 1e30));
}

// 2 to a power within ±100, to within one part in 5,000.
inline float quick_exp2(float power) {
  const auto whole = static_cast<std::int32_t>(power + 127);
  const float rest = power + 127 - static_cast<float>(whole);
  return std::bit_cast<float>(whole << 23) *
         (1 + rest * (0.695502F + rest * (0.226270F + rest * 0.078024F)));
}

}  // namespace edgecore
