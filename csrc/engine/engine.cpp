// The engine's slots, choices and state. readings.cpp, learning.cpp and answers.cpp hold the rest.
#include "engine/engine.hpp"

#include <utility>

#include "engine/workspaces.hpp"
#include "math/denormals.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr int kAccuratePasses = 4;

Setup validated(Setup setup) {
  setup.validate();
  return setup;
}

void copy_symmetric(Rows<const double> source, Matrix<double>& out) {
  for (int i = 0; i < out.rows(); ++i) {
    for (int j = 0; j < out.rows(); ++j) {
      out[i][j] = source.data[std::min(i, j) * source.stride + std::max(i, j)];
    }
  }
}

std::vector<PointSettings> point_settings(const Setup& setup) {
  std::vector<PointSettings> settings(setup.model.sensors());
  for (int n = 0; n < size_of(settings); ++n) {
    settings[n] = {setup.options.sensors[n].nature,
                   !setup.options.devices[setup.model.devices.device_of(n)].pollable};
  }
  return settings;
}

}  // namespace

Engine::Engine(Setup setup)
    : setup_(validated(std::move(setup))),
      state_(setup_, true),
      estimator_(model(), setup_.options, !setup_.has_points()),
      sigmas_(normal_quantile(1 - (1 - setup_.options.confidence) / 2)),
      scheduler_(setup_),
      values_(model().devices.widest()),
      outcomes_(model().devices.widest()),
      left_out_(model().quantities()),
      reduced_query_{.members = std::vector<int>(model().quantities()),
                     .conversions = std::vector<Conversion>(model().quantities())} {
  for (const Client& client : setup_.clients) {
    declared_queries_.push_back(client.query);
  }
  if (state_.learning) {
    const Model& first = state_.learning->knowledge.model;
    learners_.push_back(
        {Learner(), CarryOver(first.sensors()), Estimator(first, setup_.options, false), first});
  }
  if (state_.points) {
    const Member member = point_member();
    point_tools_.push_back(
        {Outlook(member.model, point_settings(setup_)),
         PointAnswerer(member.model, member.tools.noise.samples(), setup_.options.confidence)});
  }
  update_left_out();
}

Engine::Engine(const Model& model, std::vector<Client> clients, const Options& options,
               const LearningOptions* learning)
    : Engine(Setup{model, std::move(clients), options,
                   learning != nullptr ? std::optional(*learning) : std::nullopt}) {}

void Engine::set_rule(Rule rule, int greedy_client) {
  require(rule != Rule::kRawNetwork || !model().factors, "this network needs a dense model");
  scheduler_.set_rule(rule, greedy_client);
}

void Engine::set_corrector(std::shared_ptr<Corrector> corrector) {
  corrector_ = std::move(corrector);
  outlook_stage_.reset();
}

void Engine::note_change() {
  for_each_member([](Member member) { member.estimate.stand_ins_are_stale = true; });
  if (outlook_stage_ == Stage::kPresent) {
    outlook_stage_.reset();
  }
}

void Engine::set_time(double time) {
  note_change();
  for_each_member([&](Member member) { member.estimate.belief.time = time; });
}

bool Engine::start_poll(int device) {
  Schedule& schedule = state_.schedule;
  if (!schedule.is_eligible(setup_, device, slot())) {
    return false;
  }
  schedule.turns[device] = {.taken = true};
  schedule.health.note_poll(setup_, device, slot());
  schedule.allowance.draw_on_quota(device);
  return true;
}

void Engine::set_dynamics(Rows<const double> transition, Rows<const double> noise) {
  Model& changed = setup_.model;
  require(!changed.factors, "set_dynamics needs a dense model");
  require(changed.dynamics.size() == 1,
          "set_dynamics needs a model with one transition and one noise, not a stack");
  changed.earlier_noise =
      std::max(changed.earlier_noise, changed.dynamics[0].noise.largest_diagonal());
  changed.dynamics[0].transition.assign(transition);
  copy_symmetric(noise, changed.dynamics[0].noise);
  estimator_.filter.dense().rescale(changed);
  estimator_.poll_values.dense().forget(changed);
  state_.given.timeline.restart(state_.given.belief);
}

double Engine::noise_scale(const Member& member) const {
  return member.estimate.surprise.noise_scale(tuning(member));
}

Engine::Member Engine::up_to_date(Member member) {
  Estimate& estimate = member.estimate;
  if (std::exchange(estimate.stand_ins_are_stale, false)) {
    state_.last_values.write(member.model, *member.tools.filter, estimate.belief, estimate.drifts);
  }
  return member;
}

void Engine::advance() {
  [[maybe_unused]] const FlushDenormals flush;
  finish_learning();
  for_each_member([&](Member member) {
    Estimate& estimate = member.estimate;
    const double earlier_time = estimate.belief.time;
    const double scale = noise_scale(member);
    member.tools.filter->predict(member.model, estimate.belief, scale);
    estimate.timeline.note_slot(estimate.belief, earlier_time, scale);
  });
  note_change();
  check_learned_belief();
  state_.schedule.advance(setup_, tuning(planning_member()), slot());
  if (state_.screen.suspects) {
    state_.screen.suspects->advance(model(), slot());
  }
  state_.due_since = slot();
}

void Engine::leap(std::int64_t slots, const double* mean, Rows<const double> covariance) {
  [[maybe_unused]] const FlushDenormals flush;
  learn();
  for_each_member([&](Member member) {
    Belief& belief = member.estimate.belief;
    if (member.model.factors) {
      member.tools.filter.factor().leap(member.model, belief, slots);
    } else {
      std::copy_n(mean, model().states(), belief.mean.data());
      copy_symmetric(covariance, belief.covariance);
      belief.slot += slots;
      belief.time += static_cast<double>(slots) * model().step;
    }
    member.tools.filter->bound(belief);
    member.estimate.timeline.restart(belief);
  });
  state_.schedule.allowance.pass(slots);
  note_change();
}

void Engine::hold_answers() {
  state_.is_open = false;
  update_left_out();
  if (state_.points) {
    state_.points->closed = state_.points->present;
    state_.points->closed_share = learned_share();
  }
  outlook_stage_.reset();
  for_each_member(
      [&](Member member) { member.estimate.closed = up_to_date(member).estimate.belief; });
  state_.is_open = true;
}

void Engine::begin_polls(double time) {
  set_time(time);
  state_.due_since = std::min(state_.given.closed.slot + 1, slot());
  state_.schedule.health.note_pause(state_.given.closed.slot, slot());
}

bool Engine::open_next_slot(std::int64_t slot, double time) {
  if (slot != this->slot() + 1) {
    return false;
  }
  hold_answers();
  advance();
  begin_polls(time);
  return true;
}

// A network that was trained on the given model goes on seeing that one.
Engine::Member Engine::planning_member() {
  return needs_given_model(scheduler_.rules().rule()) && !model().is_cold() ? given()
                                                                            : point_member();
}

Situation Engine::situation(bool is_for_plan) {
  update_left_out();
  const Member member = up_to_date(planning_member());
  const bool has_outlook = member.model.adapts() && !(is_for_plan && has_kept_scores());
  return {.setup = setup_,
          .model = member.model,
          .tuning = tuning(member),
          .belief = member.estimate.belief,
          .last_values = state_.last_values,
          .schedule = state_.schedule,
          .estimator = member.tools,
          .conditions = {noise_scale(member), member.estimate.drifts,
                         state_.schedule.health.presences(),
                         has_outlook ? &outlook(Stage::kPresent) : nullptr,
                         scheduler_.rules().rule() == Rule::kPointNetwork},
          .style = answer_style(member),
          .fallback_share = state_.points ? state_.points->fallback_share() : 0,
          .effort = effort_};
}

// Not in `advance`, which also passes the slots of a stop, and comes before `set_time`.
void Engine::keep_tallies() {
  for (Tally& tally : state_.schedule.tallies) {
    tally.keep_time(setup_, state_.schedule.health, slot(), state_.given.belief.time);
  }
}

int Engine::choose() {
  [[maybe_unused]] const FlushDenormals flush;
  keep_tallies();
  state_.schedule.first_open = state_.schedule.planned;
  return scheduler_.propose(situation());
}

template <class T>
int Engine::choose(std::span<const T> scores) {
  return scheduler_.rules().pick(situation(), scores);
}
template int Engine::choose(std::span<const float>);
template int Engine::choose(std::span<const std::int8_t>);

bool Engine::plan() {
  [[maybe_unused]] const FlushDenormals flush;
  keep_expectations();
  keep_tallies();
  state_.schedule.first_open = state_.schedule.planned;
  return scheduler_.plan(situation(), kNoDevice);
}

bool Engine::plan_from(int device) {
  [[maybe_unused]] const FlushDenormals flush;
  return scheduler_.plan(situation(), device);
}

template <class T>
bool Engine::plan(std::span<const T> scores) {
  return plan_from(choose(scores));
}
template bool Engine::plan(std::span<const float>);
template bool Engine::plan(std::span<const std::int8_t>);

std::span<const double> Engine::value_of_information(const Query& query, bool accurate) {
  [[maybe_unused]] const FlushDenormals flush;
  state_.schedule.first_open = state_.schedule.planned;
  const Situation now = situation(false);
  return scheduler_.values_now(now, without_left_out(query),
                               accurate ? &now.estimator.noise : nullptr, kAccuratePasses);
}

void Engine::save(FieldStream& fields) {
  for_each_member([&](Member member) { up_to_date(member); });
  state_.archive(Archive::saving_to(fields), setup_);
}

void Engine::load(FieldStream& fields, std::span<const ClientHistory> clients, bool keeps_state) {
  require(clients.size() == setup_.clients.size(), "each client needs its history");
  const Health settings = state_.schedule.health;
  const auto new_state = [&] {
    State made(setup_, true);
    made.schedule.health.keep_settings_of(setup_, settings);
    return made;
  };
  if (!keeps_state) {
    const State dropped = std::move(state_);
  }
  try {
    State loaded = new_state();
    loaded.archive(Archive::loading_from(fields), setup_);
    loaded.schedule.health.follow_loss_stack(setup_, loaded.given.belief.slot);
    estimator_.filter->bound(loaded.given.belief);
    if (loaded.learning) {
      learners_.at(0).estimator.filter->bound(loaded.learning->estimate.belief);
    }
    for (int c = 0; c < size_of(clients); ++c) {
      loaded.schedule.timings[c].restore(setup_.clients[c].timing, clients[c]);
    }
    swap_state(loaded);
  } catch (...) {
    if (!keeps_state) {
      state_ = new_state();
      take_new_state();
    }
    throw;
  }
}

void Engine::copy_state_from(const Engine& other) {
  const auto shape = [](const Setup& setup) {
    std::vector<int> sizes{setup.model.states(),
                           setup.model.sensors(),
                           setup.model.devices.count(),
                           setup.model.unknown.size(),
                           size_of(setup.model.warps),
                           static_cast<int>(setup.learning.has_value()),
                           static_cast<int>(setup.has_points()),
                           static_cast<int>(setup.options.deployed),
                           size_of(setup.options.links),
                           size_of(setup.options.quotas)};
    if (const auto& factors = setup.model.factors) {
      sizes.insert(sizes.end(), {factors->shared(), factors->own(), factors->rank()});
    }
    for (const Client& client : setup.clients) {
      sizes.insert(sizes.end(), {size_of(client.timing.start), size_of(client.withins)});
    }
    return sizes;
  };
  require(shape(setup_) == shape(other.setup_),
          "the other engine has another model or other clients");
  state_ = other.state_;
  take_new_state();
}

void Engine::swap_state(State& other) {
  std::swap(state_, other);
  take_new_state();
}

void Engine::take_new_state() {
  outlook_stage_.reset();
  left_out_is_stale_ = true;
  if (state_.is_open) {
    find_left_out();
  }
}

}  // namespace edgecore
