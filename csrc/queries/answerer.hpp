// Minimum-MSE answers, with their MSE and an interval.
#pragma once

#include "filter/last_values.hpp"
#include "model/either.hpp"
#include "queries/marginal.hpp"
#include "queries/sampler.hpp"

namespace edgecore {

struct Answer {
  double value = 0;
  double mse = 0;
  double low = 0;
  double high = 0;
};

// `first`, moved towards `second` by `share`.
Answer mix(const Answer& first, const Answer& second, double share);

struct Likeliest {
  int quantity = 0;
  double chance = 0;
};

struct AnswerStyle {
  double plug_in = 0;     // how far to move from the posterior mean towards z(mean), from 0 to 1
  double widening = 1;    // on the interval's half-widths
  double heaviness = 0;   // of the sensors' own errors, as learn/coverage.hpp gives it
  bool is_fitted = true;  // the queries' own interval scales were fitted to this model
  double fallback = 0;    // how far to move towards z(last values)
  const LastValues* last_values = nullptr;  // for that, and for a model that adapts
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

  // The interval's half-width for a normal error with this MSE.
  [[nodiscard]] double half_width(const Model& model, const Query& query, double mse,
                                  const AnswerStyle& style) const {
    return sigmas_ * std::sqrt(mse) * widening(model, query, style);
  }

 private:
  static double widening(const Model& model, const Query& query, const AnswerStyle& style);
  [[nodiscard]] Answer normal_answer(double mean, double variance) const;
  [[nodiscard]] Answer one_quantity(int quantity) const;
  [[nodiscard]] Warp answer_warp(int quantity) const;
  [[nodiscard]] double median(int quantity) const {
    return model_->quantity_warp(quantity).inverse(marginal_->mean(quantity));
  }
  [[nodiscard]] double last_value(int quantity, const AnswerStyle& style) const;
  Answer state(const Query& query, AnswerStyle style);
  void hedge_extreme(const Query& query, const AnswerStyle& style, Answer& answer);
  Answer mean(const Query& query);
  Answer chance(const Query& query, const NoiseTable& noise, int window, const AnswerStyle& style);
  double chance_of_any(const Query& query, int tiles, const AnswerStyle& style);
  // Of a member to be in a count's range.
  [[nodiscard]] double chance_inside(const Query& query, int member, double mean, double widening,
                                     bool has_heavy_tails) const;
  void exact_count_moments(const Query& query, Answer& answer) const;
  void find_contenders(const Query& query);
  int aim_sampler(const Query& query, const NoiseTable& noise);
  Answer sampled(const Query& query, const NoiseTable& noise, int window);
  template <class Value>
  double value_at(const Query& query, Value value_of);

  const Model* model_ = nullptr;
  const LastValues* last_values_ = nullptr;  // of the answer under way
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
