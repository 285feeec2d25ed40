// A reply's way through the engine: health, the timeline, the screen, the filter, learning.
#include "engine/engine.hpp"
#include "math/denormals.hpp"
#include "math/normal.hpp"
#include "points/outlook.hpp"

namespace edgecore {
namespace {

constexpr double kLongestWalk = 9;  // in usual changes: most quantities come back in the end

// Whether the device's `max_age` counts from this reply. A push must have a value for each sensor.
bool refreshes(const Reply& reply, int sensors, bool has_reading) {
  return reply.polled ||
         (has_reading && size_of(reply.sensors) == sensors &&
          std::ranges::none_of(reply.values, [](double value) { return std::isnan(value); }));
}

// The value for silence is no reading of a counter.
void add_to_tallies(const Setup& setup, std::span<Tally> tallies, const Reply& reply,
                    std::span<const Outcome> outcomes, double time, bool is_late) {
  for (Tally& tally : tallies) {
    for (int i = 0; i < size_of(reply.sensors); ++i) {
      if (outcomes[i] == Outcome::kUsed && !std::isnan(reply.values[i])) {
        tally.add(setup, reply.sensors[i], time, reply.values[i], is_late);
      }
    }
  }
}

}  // namespace

Outcome Engine::observe(int sensor, double value, bool gated) {
  return receive({model().devices.device_of(sensor), {&sensor, 1}, {&value, 1}, slot()}, gated)[0];
}

std::span<const Outcome> Engine::receive(const Reply& reply, bool gated) {
  require(reply.slot <= slot(), "a reply cannot come from a slot that has not begun");
  const std::span<const int> sensors = reply.sensors;
  const std::span<const int> all_sensors = model().devices.sensors_of(reply.device);
  [[maybe_unused]] const FlushDenormals flush;
  Schedule& schedule = state_.schedule;
  const std::int64_t now = slot();
  const double measured_at =
      state_.given.belief.time - static_cast<double>(now - reply.slot) * model().step;
  keep_expectations();
  keep_tallies();
  if (reply.polled) {
    schedule.allowance.release(reply.device);
  }
  if (reply.polled && reply.slot == now) {
    scheduler_.rules().note_unplanned_poll(setup_, planning_member().model, schedule, now,
                                           reply.device);
  }
  bool has_reading = false;
  bool may_be_silent = false;
  for (int i = 0; i < size_of(sensors); ++i) {
    values_[i] = value_or_silence(reply, i);
    outcomes_[i] = note_health(reply, sensors[i], values_[i]);
    has_reading = has_reading || outcomes_[i] == Outcome::kUsed;
    may_be_silent = may_be_silent || (std::isnan(values_[i]) && has_silent_value(sensors[i]));
  }
  for (const int sensor : all_sensors.first(sensors.empty() ? all_sensors.size() : 0)) {
    schedule.health.note_reading(setup_, sensor, reply.polled);
  }
  schedule.health.note_reply(setup_, reply.device, now, reply.polled);
  if (refreshes(reply, size_of(all_sensors), has_reading)) {
    schedule.health.note_refresh(reply.device, reply.slot);
  }

  const bool is_late = has_reading && reply.slot < now;
  if (is_late) {
    for_each_member([&](Member member) {
      member.estimate.timeline.rewind(member.model, *member.tools.filter, member.estimate.belief,
                                      reply.slot);
    });
  }
  for (int i = 0; i < size_of(sensors); ++i) {
    if (outcomes_[i] == Outcome::kUsed) {
      outcomes_[i] = take(sensors[i], values_[i], gated && !std::isnan(reply.values[i]), now);
      note_silence(reply, i);
    }
  }
  for_each_member([&](Member member) {
    if (is_late) {
      member.estimate.timeline.catch_up(member.model, *member.tools.filter, member.estimate.belief);
    }
  });
  note_change();
  check_learned_belief();
  add_to_tallies(setup_, schedule.tallies, reply, outcomes_, measured_at, is_late);
  keep_tallies();

  if (reply.polled || has_reading) {
    const auto wants_recheck = [&](int sensor) { return state_.screen.gate.wants_recheck(sensor); };
    schedule.turns[reply.device] = {
        .recheck = may_be_silent || std::ranges::any_of(all_sensors, wants_recheck), .taken = true};
  }
  const auto has_turned = [&](int sensor) {
    return model().unknown.contains(sensor) &&
           left_out_[model().unknown.of(sensor).quantity] != is_left_out(sensor);
  };
  left_out_is_stale_ =
      left_out_is_stale_ || state_.is_open || std::ranges::any_of(all_sensors, has_turned);
  return std::span(outcomes_).first(sensors.size());
}

// One lost poll may be bad luck. Silence is a second one, or a device that says it has no value.
double Engine::value_or_silence(const Reply& reply, int index) const {
  const int sensor = reply.sensors[index];
  if (!std::isnan(reply.values[index]) || !has_silent_value(sensor)) {
    return reply.values[index];
  }
  const double silent = setup_.options.sensors[sensor].when_silent;
  const LastValue& last = state_.last_values[sensor];
  const bool is_silent = !reply.polled ||
                         state_.schedule.health.sensor(sensor).losses_in_a_row > 0 ||
                         (last.readings > 0 && last.value == silent);
  return is_silent ? silent : reply.values[index];
}

// The value for silence is no measurement that could drift. It stands until the next reading.
void Engine::note_silence(const Reply& reply, int index) {
  if (state_.points && std::isnan(reply.values[index])) {
    state_.points->present.pasts[reply.sensors[index]].recent.is_standing = 1;
  }
}

// Returns whether the value can go on to the screen.
Outcome Engine::note_health(const Reply& reply, int sensor, double value) {
  const SensorOptions& options = setup_.options.sensors[sensor];
  if (!options.enabled) {
    return Outcome::kMissing;
  }
  Outcome outcome = Outcome::kUsed;
  if (std::isnan(value)) {
    outcome = Outcome::kMissing;
  } else if ((value < options.lowest || value > options.highest) && value != options.when_silent) {
    outcome = Outcome::kInvalid;
  } else if (!state_.given.timeline.reaches(reply.slot, slot())) {
    outcome = Outcome::kTooLate;
  }
  if (outcome == Outcome::kUsed) {
    state_.schedule.health.note_reading(setup_, sensor, reply.polled);
  } else if (reply.polled) {
    state_.schedule.health.note_loss(setup_, sensor);
    state_.screen.gate.note_loss(sensor);
  }
  return outcome;
}

Engine::Prediction Engine::predict(const Member& member, int sensor, double value) {
  const Model& used = member.model;
  const Belief& belief = member.estimate.belief;
  const bool is_unknown = used.unknown.contains(sensor);
  if (is_unknown && state_.last_values[sensor].readings <= 0) {
    return {.value = value};  // there is nothing to judge it by
  }
  const Expectation expected = is_unknown ? state_.last_values.expect(used, sensor, belief.slot)
                                          : member.tools.filter->expect(used, belief, sensor);
  const Warp& warp = used.sensor_warp(sensor);
  const double innovation = warp.forward(value) - expected.mean;
  const double scale = is_unknown ? 1 : noise_scale(member);
  return {.value = warp.inverse(expected.mean),
          .innovation = innovation,
          .surprise = expected.variance > 0 ? scale * square(innovation) / expected.variance : 0,
          .view = is_unknown || !state_.points ? FilterView{} : filter_view(warp, expected)};
}

Engine::BothPredictions Engine::predict(int sensor, double value) {
  BothPredictions predictions;
  for_each_member([&](Member member) {
    predictions[member.is_learned ? 1 : 0] = predict(member, sensor, value);
  });
  return predictions;
}

// The beliefs are in the slot that the value was measured in, which may be before `now`.
Outcome Engine::take(int sensor, double value, bool gated, std::int64_t now) {
  const BothPredictions predictions = predict(sensor, value);
  const JudgedReading reading = judged(sensor, value, predictions);
  const Verdict verdict = gated ? screen(reading, now) : Verdict{};
  if (!gated) {
    state_.screen.gate.release(sensor);
  }
  if (verdict.action == Action::kHold || verdict.action == Action::kSetAside) {
    return verdict.action == Action::kHold ? Outcome::kHeld : Outcome::kStuck;
  }
  const Update update{slot(), sensor, value, verdict.action == Action::kStep};
  update_beliefs(update, predictions);
  if (verdict.fault == Fault::kNone) {
    learn_from(update, predictions);
  }
  if (state_.points) {
    const PointReading taken{
        .sensor = sensor,
        .kind = reading.kind,
        .declared = setup_.options.sensors[sensor].nature,
        .measured = instant_of(point_member().model, state_.given.belief),
        .value = value,
        .filter = between(predictions[0].view, predictions[1].view, learned_share())};
    if (verdict.fault == Fault::kNone) {
      state_.points->calibrate(taken);
    }
    state_.points->add(taken);
  }
  state_.last_values.note_surprise(
      sensor, std::copysign(std::sqrt(reading.surprise), value - reading.expected));
  state_.last_values.add(model(), sensor, update.slot, value, verdict.is_usual);
  return Outcome::kUsed;
}

JudgedReading Engine::judged(int sensor, double value, const BothPredictions& predictions) {
  const Member judge = leader();
  const Prediction& prediction = predictions[judge.is_learned ? 1 : 0];
  const double usual_surprise =
      judge.model.unknown.contains(sensor) ? 1 : std::max(judge.estimate.surprise.recent(), 1.0);
  JudgedReading reading{sensor,           model().sensor_kinds[sensor],        slot(), value,
                        prediction.value, prediction.surprise / usual_surprise};
  const Nature declared = reading.nature = setup_.options.sensors[sensor].nature;
  const LastValue& last = state_.last_values[sensor];
  if (state_.points) {
    const Habits& habits = state_.points->present.pasts[sensor].habits;
    reading.nature = habits.nature(declared);
    reading.is_familiar = habits.readings > 0 && habits.lowest <= value && value <= habits.highest;
  }
  if (reading.nature == Nature::kCounter && last.readings > 0 && last.slot <= slot() &&
      (declared == Nature::kCounter || Habits::is_reset(last.value, value))) {
    reading.drop = last.value - value;
  }
  return reading;
}

// The screen only judges. What a sensor taught before it was found out is taken back here.
Verdict Engine::screen(const JudgedReading& reading, std::int64_t now) {
  const int sensor = reading.sensor;
  const ScreenRules rules{
      .gate = tuning(leader()).outlier_gate,
      .can_recheck = setup_.options.devices[model().devices.device_of(sensor)].pollable,
      .ignores_stuck = setup_.options.sensors[sensor].ignores_stuck};
  const Verdict verdict = state_.screen.judge(model(), reading, rules, now);
  const std::optional<Suspects>& suspects = state_.screen.suspects;
  if (!suspects) {
    return verdict;
  }
  const bool is_set_aside = verdict.action == Action::kSetAside;
  state_.schedule.health.note_stuck(setup_, sensor, is_set_aside, suspects->may_be_stuck(sensor));
  if (verdict.is_new_fault && state_.learning) {
    learn();  // the steps that are due must see the same history whenever they are taken
    state_.learning->knowledge.history.forget_since(sensor, suspects->began(sensor));
  }
  if (verdict.is_new_fault && is_set_aside) {
    take_back(reading, suspects->value_before(sensor), suspects->began(sensor));
  }
  return verdict;
}

// The sensor is at `before` again, give or take what it may have done since its run `began`.
void Engine::take_back(const JudgedReading& reading, double before, std::int64_t began) {
  const int sensor = reading.sensor;
  if (state_.points) {
    before = state_.points->present.pasts[sensor].take_back(before, began);
  }
  if (before != reading.value) {
    update_beliefs({reading.slot, sensor, before, true}, predict(sensor, before));
    state_.last_values.correct(sensor, before);
  }
  const LastValues& last_values = state_.last_values;
  const double variance =
      std::min(last_values.usual_drift(sensor) * static_cast<double>(reading.slot - began),
               kLongestWalk * last_values[sensor].mean_square_change);
  for_each_member([&](Member member) {
    if (!member.model.unknown.contains(sensor)) {
      const double slope = member.model.sensor_warp(sensor).slope(before);
      member.tools.filter->loosen(member.model, member.estimate.belief, sensor,
                                  square(slope) * variance);
    }
  });
}

// The filters' last `expect` must have been for these predictions.
void Engine::update_beliefs(const Update& update, const BothPredictions& predictions) {
  const bool may_repeat = state_.last_values[update.sensor].slot >= update.slot;
  for_each_member([&](Member member) {
    if (!member.model.unknown.contains(update.sensor)) {
      apply(update, predictions[member.is_learned ? 1 : 0].innovation, member.model,
            *member.tools.filter, member.estimate.belief);
      member.estimate.timeline.note_update(update, may_repeat);
    }
  });
}

void Engine::learn_from(const Update& update, const BothPredictions& predictions) {
  for_each_member([&](Member member) {
    if (!member.model.unknown.contains(update.sensor)) {
      member.estimate.surprise.add(tuning(member), predictions[member.is_learned ? 1 : 0].surprise);
    }
  });
  if (!state_.learning) {
    return;
  }
  Learning& learning = *state_.learning;
  if (predictions[0].view.is_known && predictions[1].view.is_known &&
      state_.last_values[update.sensor].readings > 0) {
    learning.trust.add(model().sensor_kinds[update.sensor], predictions[0].value,
                       predictions[1].value, update.value);
  }
  learning.knowledge.add(update.sensor, {update.slot, update.value});
}

}  // namespace edgecore
