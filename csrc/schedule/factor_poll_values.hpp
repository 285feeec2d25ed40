// The values of polls under a factor model, in a time that grows in step with the sensors.
//
// A reading is worth what it explains of the query's straight line (queries/slopes.hpp), through
// the shared errors and its own, and what it explains of its own quantity's remainder.
#pragma once

#include <vector>

#include "queries/answerer.hpp"
#include "queries/slopes.hpp"
#include "schedule/poll_values.hpp"

namespace edgecore {

class FactorChanceValue;
class PointSlopes;

class FactorPollValues final : public PollValues {
 public:
  FactorPollValues(const Model& model, std::uint64_t seed);
  // Defined in one file, which spares every other the memory to compile them.
  FactorPollValues(const FactorPollValues& other);
  FactorPollValues(FactorPollValues&& other) noexcept;
  FactorPollValues& operator=(const FactorPollValues& other);
  FactorPollValues& operator=(FactorPollValues&& other) noexcept;
  ~FactorPollValues() override;

  void begin(const Model& model, const Belief& belief, const Conditions& conditions,
             bool light) override;
  void compute(const Query& query, const Occasion& occasion, double* values) override;
  void compute_accurately(const Query& query, const NoiseTable& noise, int passes,
                          double* values) override;
  // Counts only what a reading tells of its own quantity.
  void state_values(int wait, std::span<const int> quantities, Array<float>& out) override;
  [[nodiscard]] double least_far_weight() const override { return 0.15; }
  [[nodiscard]] double likeness(int first, int second) const override;
  double mse(const Query& query, int wait) override;
  void deviations(const Query& query, int wait, double* out) override;
  [[nodiscard]] Expectation sensed(int sensor) const override;

 private:
  const FactorForecast& ahead(int wait);
  void value_statistic(const Query& query, const Occasion& occasion, double* values);
  void leave_quickest_for_later(const Query& query, const Occasion& occasion, double* values);
  void value_each(const Query& query, std::span<const double> withins, double* values);
  void value_gaussian_each(const Query& query, const Occasion& occasion, double* values);
  [[nodiscard]] double line_variance(const FactorForecast& then) const;
  [[nodiscard]] double catch_up(int sensor) const;
  void add_shared_state_values(const FactorForecast& then);
  void add_up(double* values) const;
  [[nodiscard]] std::span<const int> late_devices(const Occasion& occasion) const;
  [[nodiscard]] double late_value(const Occasion& occasion, int device) const;
  void credit_freed_polls(const Occasion& occasion, double* values) const;
  void choose_late_polls(const Occasion& occasion, const FactorForecast& then);
  void discount_late_polls(const Occasion& occasion, const FactorForecast& then);

  const Model* model_ = nullptr;
  const Belief* belief_ = nullptr;
  Conditions conditions_;
  double unit_ = 1;
  double line_variance_ = 0;  // of the last query's straight line, if that was a chance
  FactorForecast now_;
  FactorForecast later_;
  int wait_ = 0;  // of `later_`
  Slopes slopes_;
  NoiseTable noise_;
  // A model that adapts has one of the first, and any other the second.
  std::vector<PointSlopes> point_slopes_;
  std::optional<Answerer> answerer_;
  std::vector<FactorChanceValue> chance_values_;  // one, if the model suits it

  Array<double> noises_;      // N: each sensor's, in its unit
  Array<double> precisions_;  // N: 1 over each reading's variance, times its presence
  Array<float> overlaps_;     // N: of each sensor's shared errors now and then
  Array<float> line_;         // the query's straight line, in the shared errors
  Array<float> moves_;        // N: of that line, with each reading
  Array<float> column_;
  Array<float> product_;
  Matrix<float> covariance_;  // of the shared errors, after the late polls
  Matrix<float> weighted_;
  Matrix<float> transposed_;
  std::vector<double> by_sensor_;
  std::vector<double> late_by_sensor_;
  std::vector<double> late_worths_;
  std::vector<double> by_device_;     // what a late poll is worth
  std::vector<double> plain_values_;  // by device, with no late polls
  std::vector<int> late_;             // devices, the best first
};

}  // namespace edgecore
