// One site's filter, scheduler and answers. A slot is: advance, choose, observe, answer.
//
// The constructor validates and allocates. Nothing after it allocates.
// engine.cpp holds the filtering and the answers; choice.cpp holds the choice of sensors.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/planner.hpp"
#include "queries/answerer.hpp"
#include "queries/quadrature_value.hpp"

namespace edgecore {

enum class Rule : std::uint8_t {
  kRoundRobin,
  kRandom,
  kMaxAge,
  kGreedy,
  kLookahead,
  kSensorNetwork,  // the caller scores the per-sensor features
  kRawNetwork,     // the caller scores the raw features
};

enum class Effort : std::uint8_t { kFull, kFewerSamples, kCheapPolicy };

struct Options {
  Tuning tuning;
  double polls_per_slot = 1;  // an allowance, in units of cost
  std::vector<double> costs;
  int samples = 2048;
  double confidence = 0.9;
  std::uint64_t seed = 0;
};

inline constexpr int kNoSensor = -1;
inline constexpr int kNeedsScores = -2;

class Engine {
 public:
  Engine(Model model, std::vector<Client> clients, Options options);

  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] const std::vector<Client>& clients() const { return clients_; }
  [[nodiscard]] const Options& options() const { return options_; }
  Track& track() { return track_; }
  [[nodiscard]] const Track& track() const { return track_; }
  [[nodiscard]] Track fresh_track() const;

  void set_rule(Rule rule, int greedy_client = 0);
  void set_effort(Effort effort) { effort_ = effort; }
  // Replaces A and Q from the next slot on, in a model that has only one of each.
  void set_dynamics(Rows<const double> transition, Rows<const double> noise);
  void set_belief(const double* mean, Rows<const double> covariance);

  void advance();
  // `reading` is NaN for a lost poll. Returns whether the filter used it.
  bool observe(int sensor, double reading, bool gated = true);
  void note_query(int client, int slots_ago);

  Answer answer(const Query& query);
  [[nodiscard]] std::span<const Answer> answer_parts(const Query& query) const {
    return answerer_.parts(query);
  }
  Likeliest likeliest(const Query& query);
  // Each sensor's value of information now, after its loss. Valid until the next call.
  std::span<const double> value_of_information(const Query& query, bool accurate);

  // A sensor, kNoSensor, or kNeedsScores: then `pick` takes a score per sensor for `features()`.
  int propose();
  template <class T>
  int pick(std::span<const T> scores);
  [[nodiscard]] int feature_count() const;
  [[nodiscard]] std::span<const float> features() const {
    return {features_.data(), static_cast<std::size_t>(feature_count())};
  }
  [[nodiscard]] bool is_eligible(int sensor) const;

  // Planning a slot: while (wants_poll()) claim(the proposal), then close_plan().
  bool wants_poll();
  void claim(int sensor);
  std::span<const int> close_plan();
  [[nodiscard]] int most_polls() const;

 private:
  [[nodiscard]] const NoiseTable& answer_noise() const {
    return effort_ == Effort::kFull ? noise_ : light_noise_;
  }
  [[nodiscard]] int window() const {
    return static_cast<int>((track_.slot + 1) % NoiseTable::kWindows);
  }
  SeriesValue& series() { return effort_ == Effort::kFull ? series_ : light_series_; }
  [[nodiscard]] double noise_scale() const { return track_.watch.noise_scale(options_.tuning); }
  void begin_outlook() {
    outlook_.begin(model_, track_.belief, track_.slot, track_.time, noise_scale());
  }
  bool periodic_query_due();
  void note_loss(int sensor);
  std::span<const double> value_now(const Query& query, const NoiseTable* noise, int passes);

  [[nodiscard]] bool has_allowance() const;
  bool meets_tolerances();
  int obligation();
  int follow_rule();
  int follow_model();
  template <class Score>
  int best_eligible(Score score) const;
  int credit_beneficiary(int sensor);

  Model model_;
  std::vector<Client> clients_;
  Options options_;
  Rule rule_ = Rule::kLookahead;
  int greedy_client_ = 0;
  Effort effort_ = Effort::kFull;
  Track track_;

  NoiseTable noise_;
  NoiseTable light_noise_;
  Kalman kalman_;
  Answerer answerer_;
  Outlook outlook_;
  SeriesValue series_;
  SeriesValue light_series_;
  QuadratureValue quadrature_;
  Planner planner_;
  std::vector<double> values_;
  std::vector<float> features_;
};

}  // namespace edgecore
