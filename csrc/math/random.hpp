// Random numbers addressed by key, so that a draw never depends on which others were made.
// The standard library's distributions differ between platforms, so they are not used.
#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>

namespace edgecore {

// SplitMix64 (Steele, Lea and Flood, 2014).
class Random {
 public:
  explicit Random(std::uint64_t seed = 0) : state_(seed) {}

  // An independent stream for `key`. This one is not advanced.
  template <class Key>
  [[nodiscard]] Random fork(Key key) const {
    return Random(mix(mix(state_ + kIncrement) ^ static_cast<std::uint64_t>(key)));
  }

  // In the open interval (0, 1).
  double uniform() {
    state_ += kIncrement;
    return (static_cast<double>(mix(state_) >> 12) + 0.5) * 0x1p-52;
  }

  int below(int bound) { return static_cast<int>(uniform() * bound); }

  double normal() {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    return radius * std::cos(2 * std::numbers::pi * uniform());
  }

 private:
  static constexpr std::uint64_t kIncrement = 0x9E3779B97F4A7C15;

  static std::uint64_t mix(std::uint64_t bits) {
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
    return bits ^ (bits >> 31);
  }

  std::uint64_t state_;
};

}  // namespace edgecore
