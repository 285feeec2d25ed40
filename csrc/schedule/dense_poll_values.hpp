// The values of polls under a dense model.
#pragma once

#include <vector>

#include "filter/forecast.hpp"
#include "queries/chance_value.hpp"
#include "queries/quadrature_value.hpp"
#include "queries/series_value.hpp"
#include "schedule/poll_values.hpp"

namespace edgecore {

class DensePollValues final : public PollValues {
 public:
  DensePollValues(const Model& model, std::uint64_t seed);

  // Call when the model's dynamics have changed.
  void forget(const Model& model) { forecast_.forget(model); }

  void begin(const Model& model, const Belief& belief, const Conditions& conditions,
             bool light) override;
  void compute(const Query& query, const Occasion& occasion, double* values) override;
  void compute_accurately(const Query& query, const NoiseTable& noise, int passes,
                          double* values) override;
  // Only where each device measures just its own quantity.
  void compute_late(const Query& query, Array<double>& values, Array<float>& overlaps) override;
  void state_values(int wait, std::span<const int> quantities, Array<float>& out) override {
    forecast_.state_values(wait, quantities, out);
  }
  double mse(const Query& query, int wait) override {
    return series().mse(query, forecast_.ahead(wait, query));
  }
  void deviations(const Query& query, int wait, double* out) override;
  [[nodiscard]] Expectation sensed(int sensor) const override {
    return {forecast_.sensed_means()[sensor], forecast_.sensed_variances()[sensor]};
  }

 private:
  SeriesValue& series() { return light_ ? light_series_ : series_; }
  void value_each(std::span<const double> withins, double* values);
  void add_up(double* values);
  void recompute(const Query& query, Matrix<float>& moves, double* values);
  std::span<const int> choose_late_sensors(const Query& query, const Occasion& occasion);

  const Model* model_ = nullptr;
  Gaussian* gaussian_ = nullptr;
  bool light_ = false;
  Forecast forecast_;
  SeriesValue series_;
  SeriesValue light_series_;
  QuadratureValue quadrature_;
  ChanceValue chance_;
  std::span<const double> presences_;
  std::vector<double> by_sensor_;
  std::vector<double> by_device_;
  std::vector<int> late_sensors_;
};

}  // namespace edgecore
