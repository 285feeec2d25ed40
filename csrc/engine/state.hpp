// Everything that changes as a site runs. The engine's other members are settings or workspace,
// so one engine can serve many episodes by swapping their states in and out.
#pragma once

#include <optional>

#include "engine/estimate.hpp"
#include "filter/last_values.hpp"
#include "learn/knowledge.hpp"
#include "learn/trust.hpp"
#include "learn/window.hpp"
#include "points/points.hpp"
#include "schedule/schedule.hpp"
#include "screen/screen.hpp"

namespace edgecore {

struct Learning {
  static constexpr int kMostSteps = 1;  // in a slot

  Learning(const Setup& setup, bool history);

  // `present` is the given model's belief.
  void archive(const Archive& archive, const Belief& present, bool is_open);

  Knowledge knowledge;
  Estimate estimate;
  Trust trust;
  int steps_due = 0;  // in this slot
  Moment settled;     // they use the readings up to here, which no late reading can change
};

struct State {
  // Estimate says what `history` is for.
  State(const Setup& setup, bool history);
  // Defined in one file, which spares every other the memory to compile them.
  State(const State& other);
  State(State&& other) noexcept;
  State& operator=(const State& other);
  State& operator=(State&& other) noexcept;
  ~State();

  // Moves a new state to the end of `slot`, as if that were the slot before 0.
  void start_at(std::int64_t slot, double time);
  // All but the clients' timings, which are saved one by one.
  void archive(const Archive& archive, const Setup& setup);

  Estimate given;
  std::optional<Learning> learning;
  std::optional<Points> points;
  Screen screen;
  LastValues last_values;
  Schedule schedule;
  std::int64_t due_since = -1;  // the first slot whose due clients count as due in this one
  bool is_open = false;         // the slot's polls are out, and answers come from `closed`
};

}  // namespace edgecore
