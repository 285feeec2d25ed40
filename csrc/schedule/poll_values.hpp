// What a poll of each device is worth to a query. It is all that a policy needs of a filter.
#pragma once

#include <span>

#include "filter/belief.hpp"
#include "filter/conditions.hpp"
#include "queries/noise_table.hpp"
#include "queries/query.hpp"

namespace edgecore {

// A query to come, and the polls that are still to be made for it.
struct Occasion {
  int wait = 0;
  int late_polls = 0;               // of the devices that are worth most to it then
  std::span<const double> yields;   // by device, to choose those by
  std::span<const double> withins;  // as the client has them
};

inline constexpr double kLateCertainty = 0.9;  // that they go where they are expected to

// What a Gaussian error counts in, for `each`. A model written by hand has no spread for a member
// with no `within`, so that one always counts as if it were about to leave its own.
inline double gaussian_error_unit(double within, double deviation) {
  return within > 0 ? within : 2 * deviation + 1e-300;
}

class PollValues {
 public:
  virtual ~PollValues() = default;

  // Takes the belief to value polls from. `light` asks for fewer samples. The arguments must
  // outlive the calls that follow, whose waits must not decrease.
  virtual void begin(const Model& model, const Belief& belief, const Conditions& conditions,
                     bool light) = 0;

  // The fall in the MSE of the answer, if the poll is answered.
  virtual void compute(const Query& query, const Occasion& occasion, double* values) = 0;
  // Of the last `compute`, if that had late polls: their own values in the query's slot, added up.
  [[nodiscard]] double late_worth() const { return late_worth_; }
  // The same as `compute` for an answer now, as accurately as `passes` passes over `noise` allow.
  virtual void compute_accurately(const Query& query, const NoiseTable& /*noise*/, int /*passes*/,
                                  double* values) {
    compute(query, {}, values);
  }
  // For the last `compute`: the value of polling each device in the query's slot and not now,
  // and how each reading now correlates with the best of those. It may leave both as they are.
  virtual void compute_late(const Query& /*query*/, Array<double>& /*values*/,
                            Array<float>& /*overlaps*/) {}
  // The fall in the mean variance of `quantities`, in a unit that only the model decides.
  virtual void state_values(int wait, std::span<const int> quantities, Array<float>& out) = 0;

  // The squared correlation of two sensors' readings now, if it is cheap to have.
  [[nodiscard]] virtual double likeness(int /*first*/, int /*second*/) const { return 0; }
  // A client's second look is left out if it weighs less than this share of its first.
  [[nodiscard]] virtual double least_far_weight() const { return 0; }

  // Of an answer `wait` slots ahead, with no more polls.
  virtual double mse(const Query& query, int wait) = 0;

  // The same for each member by itself: its error's standard deviation, written by quantity.
  virtual void deviations(const Query& query, int wait, double* out) = 0;

  // What a sensor is expected to measure now, in that same unit.
  [[nodiscard]] virtual Expectation sensed(int sensor) const = 0;

 protected:
  double late_worth_ = 0;
};

}  // namespace edgecore
