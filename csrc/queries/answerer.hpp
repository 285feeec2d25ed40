// Minimum-MSE answers from a model that is taken as written, with their MSE and an interval.
#pragma once

#include "model/either.hpp"
#include "queries/answer.hpp"
#include "queries/marginal.hpp"
#include "queries/sampler.hpp"

namespace edgecore {

struct AnswerStyle {
  double sigmas = 0;       // of a normal interval at the site's confidence
  double plug_in = 0;      // how far to move from the posterior mean towards z(mean), from 0 to 1
  double widening = 1;     // on the interval's half-widths
  bool is_fitted = false;  // the queries' own interval scales were fitted to this model

  [[nodiscard]] double widening_of(const Query& query) const {
    return widening * (is_fitted ? query.interval_scale : 1);
  }
  // Of the interval, for a normal error with this MSE.
  [[nodiscard]] double half_width(const Query& query, double mse) const {
    return sigmas * std::sqrt(mse) * widening_of(query);
  }
};

class Answerer {
 public:
  Answerer(const Model& model, int most_samples, double confidence);

  // Takes the belief that the following answers come from. It must not change meanwhile.
  void look(const Model& model, const Belief& belief);
  // The same for a factor belief, `wait` slots ahead.
  void look_ahead(const Model& model, const Belief& belief, int wait, const Conditions& conditions);
  // Writes each quantity's median.
  void estimate(const Model& model, const Belief& belief, double* out);

  // For a state query this holds means over the quantities, and `part` holds each one.
  Answer answer(const Query& query, const NoiseTable& noise, int window, AnswerStyle style);
  [[nodiscard]] const Answer& part(int quantity) const { return parts_[quantity]; }

  Likeliest likeliest(const Query& query, const NoiseTable& noise, int window);

 private:
  [[nodiscard]] Answer normal_answer(double mean, double variance) const;
  [[nodiscard]] Answer one_quantity(int quantity) const;
  [[nodiscard]] double median(int quantity) const {
    return model_->quantity_warp(quantity).inverse(marginal_->mean(quantity));
  }
  Answer state(const Query& query, AnswerStyle style);
  Answer mean(const Query& query);
  Answer chance(const Query& query, const NoiseTable& noise, int window, const AnswerStyle& style);
  double chance_of_any(const Query& query, int tiles);
  // Of a member to be in a count's range.
  [[nodiscard]] double chance_inside(const Query& query, int member) const;
  void exact_count_moments(const Query& query, Answer& answer) const;
  void find_contenders(const Query& query);
  int aim_sampler(const Query& query, const NoiseTable& noise);
  Answer sampled(const Query& query, const NoiseTable& noise, int window);
  template <class Value>
  double value_at(const Query& query, Value value_of);

  const Model* model_ = nullptr;
  double tail_;
  double sigmas_;
  Either<Marginal, DenseMarginal, FactorMarginal> marginal_;
  Array<double> values_;
  std::vector<int> contenders_;  // the members that need samples come first
  int contender_count_ = 0;
  int sure_count_ = 0;  // of a count's other members, those in its range
  Gaussian gaussian_;
  Sampler sampler_;
  Array<float> outputs_;
  Array<std::int32_t> winners_;
  std::vector<Answer> parts_;
};

}  // namespace edgecore
