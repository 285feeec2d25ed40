#include "queries/chance.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "math/normal.hpp"

namespace edgecore {

double excess(const Query& query, double mean, double variance) {
  const double beyond = std::max(query.low - mean, mean - query.high);
  return variance > 0 ? beyond / std::sqrt(variance) : beyond > 0 ? 1e6 : -1e6;
}

// A poll that explains the share r of the variance is worth, by Plackett's identity,
//   1 / 2π · ∫ exp(−z² / (1 + sin t)) dt,  for t from 0 to asin r.
void value_chance_of_mean(const Query& query, double mean, double variance,
                          std::span<double> values, int panels) {
  const double squared = square(excess(query, mean, variance));
  for (double& value : values) {
    const double angle = variance > 0 ? std::asin(std::clamp(value / variance, 0.0, 1.0)) : 0;
    const auto height = [&](double share) {
      return std::exp(-squared / (1 + std::sin(share * angle)));
    };
    double sum = height(0);
    for (int step = 1; step < 2 * panels; ++step) {
      sum += (step % 2 == 1 ? 4 : 2) * height(0.5 * step / panels);
    }
    value = angle * (sum + height(1)) / (12 * std::numbers::pi * panels);
  }
}

void multiply_others(std::span<float> chances) {
  constexpr float kLeast = 1e-6F;
  double logarithm = 0;
  for (const float chance : chances) {
    logarithm += std::log(std::max(chance, kLeast));
  }
  const double all = std::exp(logarithm);
  for (float& chance : chances) {
    chance = static_cast<float>(all / std::max(chance, kLeast));
  }
}

}  // namespace edgecore
