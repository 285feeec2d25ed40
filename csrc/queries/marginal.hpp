// What a belief says of the quantities, in warped units. It is all that an answer needs of a
// filter.
#pragma once

#include <optional>
#include <span>

#include "filter/factor_forecast.hpp"
#include "queries/gaussian.hpp"

namespace edgecore {

struct Moments {
  double mean = 0;
  double variance = 0;
};

class Marginal {
 public:
  virtual ~Marginal() = default;

  // The belief must not change until the last of the calls that follow.
  virtual void look(const Model& model, const Belief& belief) = 0;
  // Enough for `mean` alone.
  virtual void look_at_means(const Model& model, const Belief& belief) { look(model, belief); }

  [[nodiscard]] virtual double mean(int quantity) const = 0;
  [[nodiscard]] virtual double variance(int quantity) const = 0;
  virtual double variance_of_sum(std::span<const int> members) = 0;
  // Of the members' sample variance, where there is a cheap closed form.
  virtual std::optional<Moments> spread(std::span<const int> /*members*/) { return {}; }
  // Writes the members' covariance, over the square of the Gaussian's unit.
  virtual void write_covariance(std::span<const int> members, Gaussian& gaussian) const = 0;
};

class DenseMarginal final : public Marginal {
 public:
  explicit DenseMarginal(const Model& model);

  void look(const Model& model, const Belief& belief) override;
  void look_at_means(const Model& model, const Belief& belief) override;
  [[nodiscard]] double mean(int quantity) const override { return means_[quantity]; }
  [[nodiscard]] double variance(int quantity) const override {
    return std::max((*covariance_)[quantity][quantity], 0.0);
  }
  double variance_of_sum(std::span<const int> members) override;
  std::optional<Moments> spread(std::span<const int> members) override;
  void write_covariance(std::span<const int> members, Gaussian& gaussian) const override;

 private:
  Array<double> means_;  // K
  const Matrix<double>* covariance_ = nullptr;
  Matrix<double> projected_;  // K×K, where the readout is not the identity
  Matrix<double> scratch_;
  Array<double> state_;
  Array<double> row_means_;
};

class FactorMarginal final : public Marginal {
 public:
  explicit FactorMarginal(const Model& model);

  void look(const Model& model, const Belief& belief) override { look_ahead(model, belief, 0, {}); }
  void look_ahead(const Model& model, const Belief& belief, int wait,
                  const Conditions& conditions) {
    forecast_.compute(model, belief, wait, conditions);
  }
  [[nodiscard]] double mean(int quantity) const override { return forecast_.means[quantity]; }
  [[nodiscard]] double variance(int quantity) const override {
    return forecast_.variance(quantity);
  }
  double variance_of_sum(std::span<const int> members) override;
  void write_covariance(std::span<const int> members, Gaussian& gaussian) const override;

 private:
  FactorForecast forecast_;
};

}  // namespace edgecore
