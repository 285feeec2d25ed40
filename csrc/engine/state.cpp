#include "engine/state.hpp"

#include "learn/head_start.hpp"

namespace edgecore {
namespace {

Knowledge first_knowledge(const Setup& setup) {
  Knowledge knowledge(setup.model, History::usual_capacity(setup.model.sensors()));
  if (setup.learning && setup.learning->head_start) {
    take_head_start(*setup.learning->head_start, knowledge);
  }
  return knowledge;
}

// For a state that was saved with no points. What its learner has kept is read again, in order.
void recall_pasts(const Setup& setup, State& state) {
  Points& points = present(state.points);
  std::vector<std::pair<PastReading, int>> readings;
  for (int n = 0; n < setup.model.sensors(); ++n) {
    const LastValue& last = state.last_values[n];
    // In a damaged state, a reading from the future would shut out all others.
    double& slot = points.present.pasts[n].recent.slot;
    slot = std::min(slot, static_cast<double>(state.given.belief.slot));
    if (points.present.pasts[n].recent.readings > 0 || last.readings <= 0) {
      continue;
    }
    for (int age = 0; state.learning && age < state.learning->knowledge.history.size(n); ++age) {
      if (const PastReading& kept = state.learning->knowledge.history.at(n, age);
          kept.slot < last.slot) {
        readings.emplace_back(kept, n);
      }
    }
    readings.emplace_back(PastReading{last.slot, last.value}, n);
  }
  std::ranges::sort(readings, {},
                    [](const auto& each) { return std::pair(each.first.slot, each.second); });
  const Belief& now = state.given.belief;
  const double period =
      state.learning ? state.learning->knowledge.model.period : setup.model.period;
  for (const auto& [reading, n] : readings) {
    const double time = now.time - static_cast<double>(now.slot - reading.slot) * setup.model.step;
    points.add({.sensor = n,
                .kind = setup.model.sensor_kinds[n],
                .declared = setup.options.sensors[n].nature,
                .measured = {reading.slot, phase_of(time, period)},
                .value = reading.value});
  }
  if (state.is_open && !readings.empty()) {
    points.closed = points.present;
  }
}

}  // namespace

Learning::Learning(const Setup& setup, bool history)
    : knowledge(first_knowledge(setup)),
      estimate(knowledge.model, history),
      trust(size_of(setup.model.warps), !setup.model.is_cold(), !knowledge.model.is_cold()) {}

void Learning::archive(const Archive& archive, const Belief& present, bool is_open) {
  knowledge.archive(archive);
  estimate.belief.slot = present.slot;
  estimate.archive(archive, knowledge.model, is_open);
  estimate.belief.time = present.time;
  require(estimate.belief.slot == present.slot, "what the state has learned is of another slot");
  trust.archive(archive, archive.part("kinds"));
  archive.number("steps_due", steps_due);
  archive.number("settled_slot", settled.slot);
  archive.number("settled_time", settled.time);
  steps_due = std::clamp(steps_due, 0, kMostSteps);
}

State::State(const Setup& setup, bool history)
    : given(setup.model, history),
      screen(setup.model, setup.options.deployed, setup.options.round_slots),
      last_values(setup.model, setup.options.round_slots),
      schedule(setup) {
  if (setup.learning) {
    learning.emplace(setup, history);
  }
  if (setup.has_points()) {
    const Model& fitted =
        setup.learning && setup.learning->head_start ? *setup.learning->head_start : setup.model;
    points.emplace(setup.model, fitted.habits, setup.options.round_slots, history);
  }
}

void State::start_at(std::int64_t slot, double time) {
  for (Estimate* estimate : {&given, learning ? &learning->estimate : &given}) {
    estimate->belief.slot = slot;
    estimate->belief.time = time;
    estimate->timeline.restart(estimate->belief);
  }
  last_values.start_at(slot);
  schedule.health.start_at(slot);
}

void State::archive(const Archive& archive, const Setup& setup) {
  const Archive slot = archive.part("slot");
  is_open = is_open && !archive.is_loading();
  slot.number("is_open", is_open);
  given.archive(archive, setup.model, is_open);
  due_since = archive.is_loading() ? given.belief.slot : due_since;
  slot.number("due_since", due_since);
  screen.archive(archive);
  last_values.archive(archive, setup.model);
  schedule.archive(archive, setup);
  if (learning) {
    learning->archive(archive.part("learning"), given.belief, is_open);
  }
  if (points) {
    points->archive(archive, is_open);
  }
  if (points && archive.is_loading()) {
    recall_pasts(setup, *this);
  }
  std::vector<int> kinds = setup.model.sensor_kinds;  // so that a changed site can find its own
  archive.part("sensors").numbers("kind", kinds);
}

}  // namespace edgecore
