// The log-likelihood of a window, and its gradient.
//
// The changes d of a window are differences of the y in components.hpp, less their cycle, so the
// unknown levels drop out. If change i is of sensor m and change j of sensor n, their covariance is
//
//   C[i][j] = scale(m) · scale(n) · Σ_c G_c(i, j) · (own_c + shared_c)
//   own_c = variance(n, c) if m = n, else 0
//   shared_c = Σ_k loading(m, k) · loading(n, k) · variance(k, c)
//
// where G_c is the covariance that a unit of component c gives them. A window may be calmer or
// busier than the model, so its N changes have Student's distribution, with ν degrees of freedom:
//
//   log L = constant − ½ log det C − ½ (ν + N) log(1 + dᵀ C⁻¹ d / ν)
//
// It does not matter how the readings were chosen, as long as the choice rested on earlier ones.
//
// The gradient is that of log L. But C's diagonal is raised by a small share for single precision's
// sake, which the gradient takes for a constant. That shows only where the changes are almost
// perfectly correlated.
#pragma once

#include "learn/window.hpp"

namespace edgecore {

class Likelihood {
 public:
  Likelihood();

  // Returns false if the window says nothing.
  bool differentiate(const Components& components, const TrainingData& data, const Window& window);

  // Of the window that was last differentiated. A step does not need it, and so does not pay for
  // it.
  [[nodiscard]] double log_likelihood(const Window& window) const;

  [[nodiscard]] std::span<const Evidence> of_member(int member) const {
    return std::span(by_member_).subspan(member * kRowSize, kRowSize);
  }
  [[nodiscard]] std::span<const Evidence> of_sources() const { return by_source_; }
  // For all members of one kind together. Valid until the next call.
  std::span<const Evidence> of_kind(const Model& model, const Window& window, int kind);

 private:
  struct MemberValues {
    double scale = 1;
    ByComponent<double> variances{};
    std::array<double, kSources> loadings{};
  };

  void take_parameters(const TrainingData& data, const Window& window);
  void write_correlations(const Components& components, std::span<const Change> changes);
  bool solve(std::span<const Change> changes);
  void add_covariance_gradients(std::span<const Change> changes);
  void pass_gradients_to_parameters(int members);
  void add_wave_gradients(std::span<const Change> changes);

  std::vector<MemberValues> values_;
  std::array<ByComponent<double>, kSources> source_variances_{};
  std::vector<ByComponent<float>> pair_variances_;  // members²: of each component
  std::vector<ByComponent<float>> pair_gradients_;
  // For each pair of changes, a unit's covariance. The earliest change's row comes first.
  std::vector<ByComponent<float>> shapes_;
  std::array<int, kWindowChanges> members_{};          // by change
  std::array<int, kWindowChanges> earlier_changes_{};  // of the same member, or past the last

  Array<float> scales_;  // 1 over each change's deviation, in its sensor's scale
  Matrix<float> correlations_;
  Matrix<float> upper_;
  Array<float> inverse_pivots_;
  Matrix<float> identity_;
  Matrix<float> whitening_;  // L⁻¹
  Matrix<float> inverse_;    // of the correlations
  Array<float> sizes_;
  Array<float> innovations_;
  Array<float> weights_;         // the inverse times the sizes
  double squared_distance_ = 0;  // dᵀ C⁻¹ d
  double student_weight_ = 1;    // (ν + N) / (ν + that): the model's variance over this window's
  Matrix<float> waves_;
  Matrix<float> white_waves_;

  std::vector<Evidence> by_member_;
  std::vector<Evidence> by_kind_;
  std::vector<Evidence> by_source_;
};

}  // namespace edgecore
