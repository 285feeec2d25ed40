// Evaluates a query on tiles of samples.
//
// Single precision holds only the part that varies: the query's value is origin + gain · output.
#pragma once

#include "queries/gaussian.hpp"
#include "queries/noise_table.hpp"
#include "queries/query.hpp"

namespace edgecore {

// A count's range as distances from one quantity's mean, over the Gaussian's unit.
struct Edges {
  float lower;
  float upper;
};

class Sampler {
 public:
  explicit Sampler(int capacity);

  // Both must outlive the calls that follow.
  void aim(const Query& query, Gaussian& gaussian);

  // Fills `deviations()` from a tile of noise.
  void draw(Rows<const float> noise) { gaussian_->correlate(noise, deviations_); }
  Matrix<float>& deviations() { return deviations_; }

  // Writes kTileSamples outputs. `winners` gets the index behind each max or min, and may be null.
  void evaluate(const Matrix<float>& deviations, float* out, std::int32_t* winners = nullptr);

  // The same about a mean that is moved by `distance` times a sensor's move. Not for a count, nor
  // for an unwarped variance: those have closed forms.
  void evaluate_moved(const Matrix<float>& deviations, int sensor, float distance, float* out);

  // Draws and evaluates the first `tiles` of a table.
  void evaluate_table(const NoiseTable& table, int window, int tiles, float* out);

  // d output / d deviation of the winner, for a tile of outputs of a max or min.
  void extreme_slopes(const float* outputs, float* slopes) const;

  // A max or min can be found before the inverse warp only if that and the unit are the same for
  // all.
  [[nodiscard]] bool has_extreme_kernel() const {
    return query_->is_extreme() && gaussian_->shares_warp && !query_->is_converted();
  }
  [[nodiscard]] double origin() const { return origin_; }
  [[nodiscard]] double gain() const { return gain_; }
  [[nodiscard]] Edges edges(int index) const { return {centre_[index], far_edge_[index]}; }

 private:
  void aim_at_extreme();
  void aim_at_count();
  void aim_at_spread();
  void evaluate_extreme(const float* deviations, const float* centre, float* out,
                        std::int32_t* winners) const;
  void evaluate_rows(const Matrix<float>& deviations, const float* shifts, float* out,
                     std::int32_t* winners);
  [[nodiscard]] bool has_spread_kernel() const {
    return query_->kind == QueryKind::kVariance && !gaussian_->warped && !query_->is_converted();
  }

  const Query* query_ = nullptr;
  Gaussian* gaussian_ = nullptr;
  double origin_ = 0;
  double gain_ = 0;
  float sinh_offset_ = 0;
  float sinh_factor_ = 0;
  bool is_limited_ = false;
  float lowest_output_ = 0;
  float highest_output_ = 0;
  Array<float> centre_;
  Array<float> far_edge_;
  Array<float> moved_centre_;
  Matrix<float> deviations_;
  Array<double> rows_;
  Array<double> row_values_;
};

}  // namespace edgecore
