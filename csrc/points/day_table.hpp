// A running mean for each time of day. A phase is the share of the day that has passed.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

namespace edgecore {

inline double phase_of(double time, double period) {
  return time / period - std::floor(time / period);
}

template <int kBins>
struct DayTable {
  static constexpr double kMemory = 24;  // readings in one bin

  void add(double phase, double value) {
    for_neighbours(phase, [&](int bin, double share) {
      weights[bin] = std::min(std::max(weights[bin], 0.0) + share, kMemory);
      means[bin] += share * (value - means[bin]) / (weights[bin] + 1e-9);
    });
  }

  // A time with few readings is drawn towards `usual`.
  [[nodiscard]] double at(double phase, double usual) const {
    double sum = 0;
    double weight = 0.25;
    for_neighbours(phase, [&](int bin, double share) {
      sum += share * weights[bin] * (means[bin] - usual);
      weight += share * std::abs(weights[bin]);
    });
    return usual + sum / weight;
  }

  std::array<double, kBins> means{};
  std::array<double, kBins> weights{};

 private:
  template <class Use>
  static void for_neighbours(double phase, Use use) {
    const double place = phase > 0 && phase < 1 ? phase * kBins : 0;
    const int bin = std::min(static_cast<int>(place), kBins - 1);
    use(bin, 1 - (place - bin));
    use(bin + 1 < kBins ? bin + 1 : 0, place - bin);
  }
};

}  // namespace edgecore
