// The engine's answers, and its record of when the clients ask.
#include <limits>

#include "engine/engine.hpp"
#include "engine/workspaces.hpp"
#include "math/denormals.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr Answer kUnknown{kNaN, kNaN, kNaN, kNaN};

}  // namespace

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

const Outlook& Engine::outlook(Stage stage) {
  Outlook& outlook = point_tools_.at(0).outlook;
  const Points& points = present(state_.points);
  const PointRecords& records = stage == Stage::kClosed ? points.closed : points.present;
  if (outlook_stage_ == stage && outlook.is_of(records)) {
    return outlook;
  }
  [[maybe_unused]] const FlushDenormals flush;
  outlook_stage_.reset();  // the network may throw
  const auto belief_of = [&](Member member) -> const Belief& {
    return stage == Stage::kClosed ? member.estimate.closed : up_to_date(member).estimate.belief;
  };
  const Member member = point_member();
  const std::span<FilterView> views = outlook.view_filter(member.model, belief_of(member));
  if (member.is_learned && !model().is_cold()) {
    const Belief& belief = belief_of(given());
    for (int n = 0; n < size_of(views); ++n) {
      if (!model().unknown.contains(n)) {
        const Expectation expected = estimator_.filter->expect(model(), belief, n);
        views[n] = between(filter_view(model().sensor_warp(n), expected), views[n],
                           stage == Stage::kClosed ? points.closed_share : learned_share());
      }
    }
  }
  outlook.correct(member.model, records, corrector_.get());
  outlook_stage_ = stage;
  return outlook;
}

void Engine::keep_expectations() {
  if (state_.points && !state_.points->expects(slot()) && !has_kept_scores()) {
    state_.points->expect(outlook(Stage::kPresent));
  }
}

AnswerStyle Engine::answer_style(const Member& member) const {
  if (state_.points) {
    return {.sigmas = sigmas_};
  }
  return {.sigmas = sigmas_,
          .plug_in = tuning(member).plug_in,
          .widening = member.estimate.surprise.widening(tuning(member)),
          .is_fitted = true};
}

Answerer& Engine::looking_answerer() {
  Answerer& answerer = present(estimator_.answerer);
  answerer.look(model(),
                state_.is_open ? state_.given.closed : up_to_date(given()).estimate.belief);
  return answerer;
}

Answer Engine::answer(const Query& query) {
  [[maybe_unused]] const FlushDenormals flush;
  update_left_out();
  const Query& asked = without_left_out(query);
  if (query.kind != QueryKind::kState && !is_answerable(query, asked)) {
    return kUnknown;
  }
  if (state_.points) {
    return point_tools_.at(0).answerer.answer(asked, outlook(answering_stage()), answer_noise(),
                                              noise_window());
  }
  return looking_answerer().answer(asked, answer_noise(), noise_window(), answer_style(given()));
}

Answer Engine::answer_part(int quantity) const {
  if (left_out_[quantity]) {
    return kUnknown;
  }
  return state_.points ? point_tools_[0].answerer.part(quantity)
                       : present(estimator_.answerer).part(quantity);
}

void Engine::estimate(double* out) {
  if (!state_.points) {
    present(estimator_.answerer).estimate(model(), up_to_date(given()).estimate.belief, out);
    return;
  }
  std::ranges::transform(outlook(Stage::kPresent).distributions(), out,
                         [](const Distribution& each) { return each.shown(each.median()); });
}

Likeliest Engine::likeliest(const Query& query) {
  require(query.is_extreme(), "only max and min have a likeliest sensor");
  [[maybe_unused]] const FlushDenormals flush;
  update_left_out();
  const Query& asked = without_left_out(query);
  if (!is_answerable(query, asked)) {
    return {.quantity = query.members[0], .chance = 1.0 / size_of(query.members)};
  }
  if (state_.points) {
    return point_tools_.at(0).answerer.likeliest(asked, outlook(answering_stage()), answer_noise(),
                                                 noise_window());
  }
  return looking_answerer().likeliest(asked, answer_noise(), noise_window());
}

bool Engine::is_left_out(int sensor) const {
  const bool has_head_start = setup_.learning && setup_.learning->head_start &&
                              !setup_.learning->head_start->unknown.contains(sensor);
  const bool is_read = state_.points && state_.is_open
                           ? state_.points->closed.pasts[sensor].recent.readings > 0
                           : state_.last_values[sensor].readings > 0;
  return model().unknown.contains(sensor) && !has_head_start &&
         !(setup_.options.sensors[sensor].enabled && is_read);
}

void Engine::update_left_out() {
  if (!state_.is_open && std::exchange(left_out_is_stale_, false)) {
    find_left_out();
  }
}

void Engine::find_left_out() {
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

// No answer holds a guess, and a sum waits for each member that a poll may still bring.
bool Engine::is_answerable(const Query& query, const Query& asked) const {
  if (!leaves_any_out_) {
    return true;
  }
  if (std::ranges::any_of(asked.members, [&](int member) { return left_out_[member]; })) {
    return false;
  }
  return !query.is_sum || std::ranges::none_of(model().unknown, [&](const UnknownSensor& each) {
    return left_out_[each.quantity] && setup_.options.sensors[each.sensor].enabled &&
           !state_.schedule.health.sensor(each.sensor).dead &&
           std::ranges::binary_search(query.members, each.quantity);
  });
}

}  // namespace edgecore
