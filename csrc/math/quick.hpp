// Rough logarithms for a network's inputs. They are exact at powers of two and straight between.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>

namespace edgecore {

// Base 2, of a number that is not negative. It is -127 at zero.
inline float rough_log(double value) {
  const auto narrow = static_cast<float>(value < 1e30 ? value : 1e30);
  return static_cast<float>(std::bit_cast<std::int32_t>(narrow) & 0x7FFFFFFF) * 0x1p-23F - 127;
}

// Like the value near zero, and like its logarithm far from it.
inline float rough_signed_log(double value) {
  return std::copysign(rough_log(1 + std::abs(value)), static_cast<float>(value > 0 ? 1 : -1));
}

}  // namespace edgecore
