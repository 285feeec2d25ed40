// Every point's distribution at one moment, and how their scores go together.
//
//   filter's belief + the point's past → features → network → calibration → bounds
//
// With no network the filter's own distribution takes its place, and the rest is the same.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "filter/factor_forecast.hpp"
#include "points/corrector.hpp"
#include "points/features.hpp"
#include "points/points.hpp"
#include "queries/gaussian.hpp"

namespace edgecore {

struct PointSettings {
  Nature nature = Nature::kUntold;
  bool only_pushes = false;  // a state that does has not changed until it says so
};

inline Instant instant_of(const Model& model, const Belief& belief) {
  return {belief.slot, phase_of(belief.time, model.period)};
}

// Of a belief in warped units.
FilterView filter_view(const Warp& warp, const Expectation& expected);
// `share` of the way from `first` to `second`, or whichever of them is known.
FilterView between(const FilterView& first, const FilterView& second, double share);

class Outlook {
 public:
  Outlook(const Model& model, std::vector<PointSettings> settings);

  // First this. The caller may then change the views, and must call `correct`.
  std::span<FilterView> view_filter(const Model& model, const Belief& belief);
  // `records` must not change until the last of the calls that follow. `corrector` may be null.
  void correct(const Model& model, const PointRecords& records, Corrector* corrector);

  [[nodiscard]] bool is_of(const PointRecords& records) const { return records_ == &records; }

  const Distribution& operator[](int point) const { return distributions_[point]; }
  [[nodiscard]] std::span<const Distribution> distributions() const { return distributions_; }
  [[nodiscard]] const Past& past(int point) const { return records_->pasts[point]; }
  [[nodiscard]] Instant now() const { return now_; }
  // The nearest value that the point can have.
  [[nodiscard]] double nearest_possible(int point, double value) const;
  // The filter's own deviation, in warped units.
  [[nodiscard]] double filter_deviation(int point) const { return deviations_[point]; }
  // Writes the covariance of the members' scores. Points move together at some times and apart at
  // others, and `unison` is the standard normal score of such a time.
  void write_correlations(std::span<const int> members, float unison, Gaussian& gaussian) const;

  // The mean absolute error of the value that is shown for `each`.
  [[nodiscard]] double expected_error(int point) const;
  // The unit that compares its errors with other points': its `within`, or else its spread.
  [[nodiscard]] double unit(int point, std::span<const double> withins = {}) const;
  // The error that a poll saves, in the point's unit times slots, if the point is a random walk.
  [[nodiscard]] double plain_worth(int point) const;
  // What it saves by the network's action values, over that.
  [[nodiscard]] double worth_factor(int point) const;

  [[nodiscard]] std::span<const float> features() const { return features_.rows(); }
  [[nodiscard]] double lead(int point) const { return views_[point].lead; }
  [[nodiscard]] const Prospect& prospect(int point) const { return prospects_[point]; }

 private:
  // A kind's calibration, as it stands. It moves each knot to another score.
  struct Calibrated {
    void take(const Calibration& calibration);

    Knots scores{};
    // Row k holds how much of the rise from plain knot k to the next lies under each moved knot,
    // counted from the median.
    Matrix<float> rise_shares{kKnots - 1, kKnots};
    double kept_share = 1;
    double kept_skew = 1;
  };

  void view_correlations(const Model& model);
  void view_leads(int kind);
  void prepare(const Model& model, int point);
  [[nodiscard]] bool is_certain(int point) const;
  [[nodiscard]] float output(int point, int index) const {
    return outputs_[point * kPointOutputs + index];
  }
  [[nodiscard]] Knots filter_knots(int point) const;
  void find_network_knots();
  [[nodiscard]] double network_median(int point) const;
  void put_repeated_values(int point, const Knots& scores, Knots& knots) const;
  void finish(int point, int kind, bool is_corrected);

  std::vector<PointSettings> settings_;
  const PointRecords* records_ = nullptr;
  Instant now_;
  FactorForecast forecast_;
  Array<double> deviations_;
  Array<float> norms_;  // turn each point's column of the root into its score's
  Array<float> kind_norms_;
  Matrix<float> commons_;  // by kind: the direction of its mean score, among the shared errors
  Array<float> overlaps_;
  Array<float> loadings_;  // of each point's score on its kind's direction
  std::vector<int> kinds_;
  std::vector<FilterView> views_;
  std::vector<Prospect> prospects_;
  PointFeatures features_;
  std::vector<float> outputs_;
  Matrix<float> rises_;      // by point, in its scale: between the network's knots
  Matrix<float> distances_;  // the same, of the moved knots from the median
  std::vector<KindView> kind_views_;
  std::vector<Calibrated> calibrated_;  // by kind
  std::vector<Distribution> distributions_;
  std::vector<std::uint8_t> corrected_;  // whether the network's outputs count for the point
};

}  // namespace edgecore
