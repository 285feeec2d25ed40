// The engine's answers, and its record of when the clients ask.
#include <limits>

#include "engine/engine.hpp"
#include "math/denormals.hpp"

namespace edgecore {

void Engine::note_query(int client, int slots_ago) {
  const std::int64_t asked = std::max(answering_slot() - slots_ago, slot() - 1);
  state_.schedule.timings[client].note_query(setup_.clients[client].timing, asked, slot());
}

bool Engine::is_due(int client) const {
  return state_.schedule.timings[client].is_due(setup_.clients[client].timing, state_.due_since,
                                                slot());
}

TimingStatus Engine::timing(int client) {
  return state_.schedule.timings[client].status(setup_.clients[client].timing,
                                                std::max<std::int64_t>(slot(), 0));
}

AnswerStyle Engine::answer_style(const Member& member) const {
  const Estimate& estimate = member.estimate;
  AnswerStyle style{.plug_in = tuning(member).plug_in,
                    .widening = estimate.calibration.widening(tuning(member)),
                    .is_fitted = !member.is_learned,
                    .last_values = &state_.last_values};
  if (member.model.adapts()) {
    style.widening *= estimate.coverage.widening();
    style.heaviness = estimate.coverage.heaviness();
  }
  if (state_.learning) {
    style.fallback = state_.learning->trust.fallback_share();
  }
  return style;
}

Answerer& Engine::looking_answerer(Member member) {
  member.tools.answerer.look(
      member.model, state_.is_open ? member.estimate.closed : up_to_date(member).estimate.belief);
  return member.tools.answerer;
}

Answer Engine::answer(const Query& query) {
  [[maybe_unused]] const FlushDenormals flush;
  const auto answer_of = [&](Member member) {
    return looking_answerer(member).answer(without_left_out(query), answer_noise(member),
                                           noise_window(), answer_style(member));
  };
  const double share = learned_share();
  return share == 0 || share == 1 ? answer_of(leader())
                                  : mix(answer_of(given()), answer_of(learned()), share);
}

Answer Engine::answer_part(int quantity) const {
  constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
  if (left_out_[quantity]) {
    return {kNaN, kNaN, kNaN, kNaN};
  }
  const double share = learned_share();
  const Answer& of_given = estimator_.answerer.part(quantity);
  if (share == 0) {
    return of_given;
  }
  const Answer& of_learned = present(learners_).estimator.answerer.part(quantity);
  return share == 1 ? of_learned : mix(of_given, of_learned, share);
}

void Engine::estimate(double* out) {
  const Member member = up_to_date(leader());
  member.tools.answerer.estimate(member.model, member.estimate.belief, out);
}

Likeliest Engine::likeliest(const Query& query) {
  require(query.is_extreme(), "only max and min have a likeliest sensor");
  [[maybe_unused]] const FlushDenormals flush;
  const Member member = leader();
  return looking_answerer(member).likeliest(without_left_out(query), answer_noise(member),
                                            noise_window());
}

bool Engine::is_left_out(int sensor) const {
  const bool has_head_start = setup_.learning && setup_.learning->head_start &&
                              !setup_.learning->head_start->unknown.contains(sensor);
  return model().unknown.contains(sensor) && !has_head_start &&
         (!setup_.options.sensors[sensor].enabled ||
          (state_.last_values[sensor].readings <= 0 && state_.schedule.health.sensor(sensor).dead));
}

void Engine::update_left_out(std::span<const int> sensors) {
  const auto may_change = [&](int sensor) {
    return model().unknown.contains(sensor) &&
           left_out_[model().unknown.of(sensor).quantity] != is_left_out(sensor);
  };
  if (std::ranges::any_of(sensors, may_change)) {
    update_left_out();
  }
}

void Engine::update_left_out() {
  bool changed = false;
  leaves_any_out_ = false;
  for (const UnknownSensor& unknown : model().unknown) {
    const bool is_out = is_left_out(unknown.sensor);
    changed = changed || is_out != left_out_[unknown.quantity];
    leaves_any_out_ = leaves_any_out_ || is_out;
    left_out_[unknown.quantity] = is_out;
  }
  for (int c = 0; changed && c < size_of(declared_queries_); ++c) {
    setup_.clients[c].query.members = without_left_out(declared_queries_[c]).members;
  }
}

// A query keeps all its members if it would have too few, or if its function counts on them.
const Query& Engine::without_left_out(const Query& query) {
  if (!leaves_any_out_ || query.kind == QueryKind::kCustom) {
    return query;
  }
  reduced_query_ = query;
  std::erase_if(reduced_query_.members, [&](int member) { return left_out_[member]; });
  const int fewest = query.kind == QueryKind::kVariance ? 2 : 1;
  return size_of(reduced_query_.members) >= fewest ? reduced_query_ : query;
}

}  // namespace edgecore
