// The standard normal distribution.
#pragma once

#include <cmath>
#include <numbers>

namespace edgecore {

inline constexpr double kMeanAbsoluteNormal = std::numbers::sqrt2 * std::numbers::inv_sqrtpi;

inline double square(double value) { return value * value; }

inline double normal_density(double point) {
  return std::exp(-0.5 * point * point) * (std::numbers::inv_sqrtpi / std::numbers::sqrt2);
}

inline double normal_cdf(double point) { return 0.5 * std::erfc(-point / std::numbers::sqrt2); }

// For set-up only. Newton's method from zero cannot overshoot, since the curve bends away.
inline double normal_quantile(double chance) {
  double point = 0;
  for (int round = 0; round < 100; ++round) {
    const double step = (chance - normal_cdf(point)) / normal_density(point);
    point += step;
    if (std::abs(step) < 1e-12) {
      break;
    }
  }
  return point;
}

}  // namespace edgecore
