#include "queries/marginal.hpp"

#include "math/normal.hpp"

namespace edgecore {

DenseMarginal::DenseMarginal(const Model& model)
    : means_(model.quantities()),
      projected_(model.quantities(), model.quantities()),
      scratch_(model.quantities(), model.states()),
      state_(model.states()),
      row_means_(model.quantities()) {}

void DenseMarginal::look_at_means(const Model& model, const Belief& belief) {
  model.add_baseline(belief.mean.data(), belief.time, state_.data());
  model.readout.apply(state_.data(), means_.data());
}

void DenseMarginal::look(const Model& model, const Belief& belief) {
  look_at_means(model, belief);
  covariance_ = &belief.covariance;
  if (!model.readout.is_identity()) {
    model.readout.project(belief.covariance, scratch_, projected_);
    covariance_ = &projected_;
  }
}

double DenseMarginal::variance_of_sum(std::span<const int> members) {
  double sum = 0;
  for (const int i : members) {
    for (const int j : members) {
      sum += (*covariance_)[i][j];
    }
  }
  return std::max(sum, 0.0);
}

// With c and S the mean and covariance after centring:
// E z = (cᵀc + tr S) / (K − 1),  Var z = (4 cᵀS c + 2 tr S²) / (K − 1)².
std::optional<Moments> DenseMarginal::spread(std::span<const int> members) {
  const Matrix<double>& covariance = *covariance_;
  const int size = size_of(members);
  double average = 0;
  double grand_mean = 0;
  for (const int i : members) {
    row_means_[i] = 0;
    for (const int j : members) {
      row_means_[i] += covariance[i][j] / size;
    }
    average += means_[i] / size;
    grand_mean += row_means_[i] / size;
  }
  double expected = 0;
  double variance = 0;
  for (const int i : members) {
    expected += square(means_[i] - average) + covariance[i][i] - row_means_[i];
    for (const int j : members) {
      const double centred = covariance[i][j] - row_means_[i] - row_means_[j] + grand_mean;
      variance += centred * (4 * (means_[i] - average) * (means_[j] - average) + 2 * centred);
    }
  }
  return Moments{std::max(expected, 0.0) / (size - 1), std::max(variance, 0.0) / square(size - 1)};
}

void DenseMarginal::write_covariance(std::span<const int> members, Gaussian& gaussian) const {
  const int size = size_of(members);
  const double scale = 1 / square(gaussian.unit);
  if (size == means_.size()) {
    kernels().narrow(covariance_->read(), scale, gaussian.covariance.view(), size, size);
    return;
  }
  for (int i = 0; i < size; ++i) {
    for (int j = i; j < size; ++j) {
      gaussian.covariance[i][j] =
          static_cast<float>(scale * (*covariance_)[members[i]][members[j]]);
    }
  }
}

FactorMarginal::FactorMarginal(const Model& model) : forecast_(present(model.factors)) {}

double FactorMarginal::variance_of_sum(std::span<const int> members) {
  double sum = 0;
  for (const int n : members) {
    sum += square(forecast_.units[n]) * forecast_.own_variances[n];
  }
  for (int i = 0; i < forecast_.rank; ++i) {
    double shared = 0;
    for (const int n : members) {
      shared += forecast_.units[n] * forecast_.root[i][n];
    }
    sum += square(shared);
  }
  return sum;
}

void FactorMarginal::write_covariance(std::span<const int> members, Gaussian& gaussian) const {
  gaussian.rank = forecast_.rank + 1;  // the last row is for points, and keeps its noise here too
  for (int m = 0; m < size_of(members); ++m) {
    const int n = members[m];
    const double scale = forecast_.units[n] / gaussian.unit;
    const double own = scale * std::sqrt(forecast_.own_variances[n]);
    gaussian.own[m] = static_cast<float>(own);
    gaussian.root[forecast_.rank][m] = 0;
    for (int i = 0; i < forecast_.rank; ++i) {
      gaussian.root[i][m] = static_cast<float>(scale * forecast_.root[i][n]);
    }
  }
}

}  // namespace edgecore
