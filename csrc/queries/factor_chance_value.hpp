// The accurate value of a chance under a small factor model, by way of its dense covariance.
#pragma once

#include "filter/factor_forecast.hpp"
#include "queries/chance_value.hpp"

namespace edgecore {

class FactorChanceValue {
 public:
  // The work grows with the cube of the sensors. A model that adapts is not Gaussian.
  static bool suits(const Model& model) {
    return model.sensors() <= kMostSensors && !model.adapts() && !model.is_cold();
  }

  FactorChanceValue(const Model& model, std::uint64_t seed);

  // Writes each device's value, before its loss.
  void compute(const Model& model, const Query& query, const FactorForecast& now,
               std::span<const double> presences, int passes, double* values);

 private:
  static constexpr int kMostSensors = 100;

  void write_covariance(const FactorForecast& now);
  void write_moves(const Model& model, std::span<const int> sensors,
                   std::span<const double> presences);

  NoiseTable noise_;  // the model's own has too few dimensions for a dense covariance
  Gaussian whole_;
  Gaussian members_;
  ChanceValue value_;
};

}  // namespace edgecore
