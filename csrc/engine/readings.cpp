// A reply's way through the engine: health, the timeline, suspects, the gate, the filter, learning.
#include "engine/engine.hpp"
#include "math/denormals.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kStepSurprise = 25;  // for a sensor that goes wild, or comes back from a fault
constexpr double kLongestWalk = 9;    // in usual changes: most quantities come back in the end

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
  if (reply.polled && reply.slot == now) {
    scheduler_.note_unplanned_poll(setup_, leader().model, schedule, now, reply.device);
  }
  bool has_reading = false;
  for (int i = 0; i < size_of(sensors); ++i) {
    outcomes_[i] = screen(reply, sensors[i], reply.values[i]);
    has_reading = has_reading || outcomes_[i] == Outcome::kUsed;
  }
  for (const int sensor : all_sensors.first(sensors.empty() ? all_sensors.size() : 0)) {
    schedule.health.note_reading(setup_, sensor, reply.polled);
  }
  schedule.health.note_reply(setup_, reply.device, now, reply.polled);

  const bool is_late = has_reading && reply.slot < now;
  if (is_late) {
    for_each_member([&](Member member) {
      member.estimate.timeline.rewind(member.model, *member.tools.filter, member.estimate.belief,
                                      reply.slot);
    });
  }
  for (int i = 0; i < size_of(sensors); ++i) {
    if (outcomes_[i] == Outcome::kUsed) {
      outcomes_[i] = filter(sensors[i], reply.values[i], gated, now);
    }
  }
  for_each_member([&](Member member) {
    if (is_late) {
      member.estimate.timeline.catch_up(member.model, *member.tools.filter, member.estimate.belief);
    }
    member.estimate.stand_ins_are_stale = true;
  });
  check_learned_belief();

  if (reply.polled || has_reading) {
    const auto wants_recheck = [&](int sensor) { return state_.gate.wants_recheck(sensor); };
    schedule.turns[reply.device] = {.recheck = std::ranges::any_of(all_sensors, wants_recheck),
                                    .taken = true};
  }
  update_left_out(all_sensors);
  return std::span(outcomes_).first(sensors.size());
}

// Whether a value can go on to the gate, and what it says of the sensor's health.
Outcome Engine::screen(const Reply& reply, int sensor, double value) {
  const SensorOptions& options = setup_.options.sensors[sensor];
  if (!options.enabled) {
    return Outcome::kMissing;
  }
  Outcome outcome = Outcome::kUsed;
  if (std::isnan(value)) {
    outcome = Outcome::kMissing;
  } else if (value < options.lowest || value > options.highest) {
    outcome = Outcome::kInvalid;
  } else if (!state_.given.timeline.reaches(reply.slot, slot())) {
    outcome = Outcome::kTooLate;
  }
  if (outcome == Outcome::kUsed) {
    state_.schedule.health.note_reading(setup_, sensor, reply.polled);
  } else if (reply.polled) {
    state_.schedule.health.note_loss(setup_, sensor);
    state_.gate.note_loss(sensor);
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
          .surprise = expected.variance > 0 ? scale * square(innovation) / expected.variance : 0};
}

Engine::BothPredictions Engine::predict(int sensor, double value) {
  BothPredictions predictions;
  for_each_member([&](Member member) {
    predictions[member.is_learned ? 1 : 0] = predict(member, sensor, value);
  });
  return predictions;
}

// The beliefs are in the slot that the value was measured in, which may be before `now`.
Outcome Engine::filter(int sensor, double value, bool gated, std::int64_t now) {
  const BothPredictions predictions = predict(sensor, value);
  const Member judge = leader();
  const Prediction& judged = predictions[judge.is_learned ? 1 : 0];
  const double usual_surprise = judge.model.unknown.contains(sensor)
                                    ? 1
                                    : std::max(judge.estimate.calibration.surprise(), 1.0);
  const double surprise = judged.surprise / usual_surprise;
  const Fault earlier = state_.suspects ? (*state_.suspects)[sensor].fault : Fault::kNone;
  const Fault fault =
      gated ? examine({sensor, model().sensor_kinds[sensor], slot(), value, judged.value, surprise},
                      now)
            : Fault::kNone;
  if (fault == Fault::kStuck) {
    state_.gate.release(sensor);
    return Outcome::kStuck;
  }
  const double gate = gated ? tuning(judge).outlier_gate : 0;
  const bool has_returned =
      fault != Fault::kWild && (earlier == Fault::kWild || earlier == Fault::kStuck);
  const bool is_wild = (gate > 0 && surprise > square(gate)) ||
                       ((fault == Fault::kWild || has_returned) && surprise > kStepSurprise);
  // One that comes back from a fault needs no second opinion.
  const bool can_recheck =
      setup_.options.devices[model().devices.device_of(sensor)].pollable && !has_returned;
  const Verdict verdict = state_.gate.judge(sensor, value - judged.value, is_wild, can_recheck);
  if (verdict == Verdict::kHold) {
    return Outcome::kHeld;
  }
  const Update update{slot(), sensor, value, verdict == Verdict::kStep};
  update_beliefs(update, predictions);
  if (fault == Fault::kNone) {
    learn_from(update, predictions);
  }
  state_.last_values.note_surprise(sensor, std::copysign(std::sqrt(surprise), judged.innovation));
  state_.last_values.add(model(), sensor, update.slot, value,
                         fault != Fault::kWild && !has_returned);
  return Outcome::kUsed;
}

// A sensor that has just been found out is also taken back, as far as that can be done.
Fault Engine::examine(const JudgedReading& reading, std::int64_t now) {
  if (!state_.suspects) {
    return Fault::kNone;
  }
  Suspects& suspects = *state_.suspects;
  const int sensor = reading.sensor;
  const Fault earlier = suspects[sensor].fault;
  const Fault fault = suspects.examine(model(), reading, now);
  state_.schedule.health.note_stuck(setup_, sensor, fault == Fault::kStuck,
                                    suspects.may_be_stuck(sensor));
  if (fault == earlier) {
    return fault;
  }
  if (fault != Fault::kNone && state_.learning) {
    learn();  // the steps that are due must see the same history whenever they are taken
    state_.learning->knowledge.history.forget_since(sensor, suspects.began(sensor));
  }
  if (fault == Fault::kStuck) {
    take_back(reading, suspects.value_before(sensor), suspects.began(sensor));
  }
  return fault;
}

// The sensor is at `before` again, give or take what it may have done since its run `began`.
void Engine::take_back(const JudgedReading& reading, double before, std::int64_t began) {
  const int sensor = reading.sensor;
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
  const LastValue& last = state_.last_values[update.sensor];
  for_each_member([&](Member member) {
    const double surprise = predictions[member.is_learned ? 1 : 0].surprise;
    if (!member.model.unknown.contains(update.sensor)) {
      member.estimate.calibration.add(tuning(member), surprise);
      if (member.model.adapts() && last.readings > 0) {
        member.estimate.coverage.add(surprise);
      }
    }
  });
  if (!state_.learning) {
    return;
  }
  Learning& learning = *state_.learning;
  if (!learning.knowledge.model.unknown.contains(update.sensor) && last.readings > 0) {
    learning.trust.add(model().sensor_kinds[update.sensor],
                       {predictions[0].value, predictions[1].value, last.value}, update.value);
  }
  learning.knowledge.add(update.sensor, {update.slot, update.value});
}

}  // namespace edgecore
