#include "schedule/scheduler.hpp"

namespace edgecore {
namespace {

// This holds the polls to `most_polls`.
bool has_allowance(const Situation& now) {
  return now.schedule.allowance.is_open() && now.schedule.planned < size_of(now.schedule.polls);
}

void add_to_plan(const Situation& now, int device) {
  const Model& model = now.setup.model;
  Schedule& schedule = now.schedule;
  schedule.polls[schedule.planned++] = {device, schedule.reason};
  schedule.allowance.spend(device, schedule.reason == kByMaxAge || schedule.reason == kByWithin ||
                                       schedule.reason == kByEdge);
  DeviceTurn& turn = schedule.turns[device];
  turn = {.recheck = turn.recheck, .taken = true};
  schedule.health.note_poll(now.setup, device, now.belief.slot);
  if (schedule.reason == kByPolicy || schedule.reason == kByWithin) {
    schedule.cursor = (device + 1) % model.devices.count();
  }
}

}  // namespace

Scheduler::Scheduler(const Setup& setup)
    : obligations_(setup), budgets_(setup), rules_(setup), batch_(setup.model.devices.count()) {}

bool Scheduler::plan(const Situation& now, int picked) {
  if (picked != kNoDevice) {
    add_if_worth_its_price(now, picked);
  } else {
    now.schedule.allowance.forget_declines();
    std::ranges::fill(now.schedule.can_wait, 0);  // a network may have thrown in the last plan
  }
  batch_.begin(now.schedule);
  if (has_allowance(now)) {
    obligations_.collect(now.setup, now.tuning, now.schedule, now.belief.slot);
  }
  Demand wanted = Demand::kForClients;
  while (has_allowance(now)) {
    batch_.pass_over_closed(now.schedule.allowance);
    const bool is_owed = obligations_.next(now.schedule).device != kNoDevice;
    if (!is_owed && !batch_.has_next()) {
      wanted = budgets_.demand(now, batch_, rules_.rule_for(now.model));
    } else if (wanted == Demand::kForFloor) {
      wanted = Demand::kForClients;  // the floor asked only for the first of a batch
    }
    const int device = wanted == Demand::kNone ? kNoDevice : next_choice(now);
    if (wanted != Demand::kForClients && device != kNoDevice) {
      now.schedule.reason = wanted == Demand::kForFloor ? kByAgeCap : kByWithin;
    }
    if (device == kNeedsScores) {
      return true;
    }
    if (device == kNoDevice) {
      break;
    }
    if (is_owed) {
      add_to_plan(now, device);
    } else {
      add_if_worth_its_price(now, device);
    }
  }
  now.schedule.allowance.forget_declines();
  budgets_.close_plan(now, batch_);
  return false;
}

void Scheduler::add_if_worth_its_price(const Situation& now, int device) {
  if (now.schedule.reason == kByWithin ||
      now.schedule.allowance.accept(device, rules_.worth(now, device))) {
    add_to_plan(now, device);
  }
}

int Scheduler::propose(const Situation& now) {
  std::ranges::fill(now.schedule.can_wait, 0);
  batch_.begin(now.schedule);
  obligations_.collect(now.setup, now.tuning, now.schedule, now.belief.slot);
  return next_choice(now);
}

int Scheduler::next_choice(const Situation& now) {
  if (const Poll owed = obligations_.next(now.schedule); owed.device != kNoDevice) {
    now.schedule.reason = owed.reason;
    return owed.device;
  }
  return rules_.choose(now, batch_);
}

std::span<const double> Scheduler::values_now(const Situation& now, const Query& query,
                                              const NoiseTable* noise, int passes) {
  batch_.begin(now.schedule);
  return rules_.values_now(now, batch_, query, noise, passes);
}

}  // namespace edgecore
