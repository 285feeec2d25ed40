// The value of information of a chance, Var P(event | a device's readings), worked out accurately.
//
// The quadrature of quadrature_value.hpp will not do. A chance can be a step in the reading, it can
// be too small for plain samples to show, and the values of a device's sensors do not add up.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "queries/sampler.hpp"

namespace edgecore {

class ChanceValue {
 public:
  ChanceValue(const Model& model, std::uint64_t seed);

  // Writes each device's value, before its loss. `noise` is passed over `passes` times.
  void compute(const Model& model, const Query& query, const Gaussian& gaussian,
               const NoiseTable& noise, int passes, double* values);

 private:
  // Means over a tile of samples: whether the event happens, and how many members are outside.
  struct Tally {
    double happens = 0;
    double outside = 0;
    double squared_outside = 0;
  };

  // One outcome of the poll. The product of two estimates from different tiles is free of the
  // sampling noise that a square would add to the variance.
  struct Outcome {
    double weight = 0;
    double exact_outside = 0;
    std::array<Tally, 2> tallies;
    std::array<Tally, 2> unmoved;  // the same tiles with ξ = 0, whose sampling error is taken out
  };

  void condition(const Gaussian& gaussian, std::span<const int> sensors);
  double set_readings(int sensors, int outcome, int outcomes);
  void move_mean(const Query& query, const Gaussian& gaussian, std::span<const int> sensors);
  Tally tally(const Query& query);
  [[nodiscard]] double exact_outside() const;
  double sampled_value(const Query& query, const Gaussian& gaussian, std::span<const int> sensors,
                       const NoiseTable& noise, int passes);
  static double variance_over(std::span<const Outcome> outcomes, const Tally& unmoved,
                              bool has_exact_count);

  Gaussian given_;  // the members, given the readings
  Sampler sampler_;
  Array<float> outputs_;
  std::vector<double> readings_;             // ξ for each of the device's sensors
  std::optional<NoiseTable> wide_readings_;  // where a device has several, and no grid would do
  std::vector<Outcome> outcomes_;
};

}  // namespace edgecore
