#include "schedule/budgets.hpp"

#include <optional>

namespace edgecore {
namespace {

constexpr double kCreditRounding = 1e-9;  // of the allowance

// The client's next query, with a weight of 0 if it has gone quiet or does not count.
Look next_look(const Situation& now, int c) {
  const Client& client = now.setup.clients[c];
  return client.weight > 0
             ? now.schedule.timings[c].looks(client.timing, now.belief.slot, now.tuning.decay)[0]
             : Look{};
}

// Or 0, for a client that does not ask at regular times.
double period_of(const Situation& now, int c) {
  const TimingStatus status =
      now.schedule.timings[c].status(now.setup.clients[c].timing, now.belief.slot);
  return status.pattern == Pattern::kPeriodic ? status.period : 0;
}

}  // namespace

int most_polls(const Setup& setup) {
  const std::vector<DeviceOptions>& devices = setup.options.devices;
  const double polls =
      setup.options.polls_per_slot / std::ranges::min(devices, {}, &DeviceOptions::cost).cost;
  return static_cast<int>(
      std::clamp<double>(std::ceil(polls * (1 - kCreditRounding / 2)), 1, size_of(devices)));
}

Demand Budgets::demand(const Situation& now, PollBatch& batch, Rule rule) {
  const std::vector<Client>& clients = now.setup.clients;
  Allowance& allowance = now.schedule.allowance;
  bool wants_all =
      now.effort == Effort::kCheapPolicy || std::ranges::none_of(clients, &Client::has_tolerance);
  const bool saves = plans_ahead(rule) && allowance.can_save();
  if (wants_all && !saves) {
    return Demand::kForClients;
  }
  std::optional<int> soonest;
  for (int c = 0; c < size_of(clients); ++c) {
    if (const Look next = next_look(now, c); next.weight > 0) {
      soonest = std::min(soonest.value_or(next.wait), next.wait);
      wants_all = wants_all || !clients[c].has_tolerance();
    }
  }
  const int wait = plans_ahead(rule) ? soonest.value_or(0) : 0;
  if (wants_all ? allowance.has_surplus(saves ? wait : 0) : allowance.has_share_left(wait)) {
    return !wants_all && allowance.is_on_floor() ? Demand::kForFloor : Demand::kForClients;
  }
  return now.effort != Effort::kCheapPolicy && would_miss_tolerance(now, batch)
             ? Demand::kForClients
             : Demand::kNone;
}

// Without a poll now. A miss that is seen ahead of a periodic query also raises the share.
bool Budgets::would_miss_tolerance(const Situation& now, PollBatch& batch) {
  const std::vector<Client>& clients = now.setup.clients;
  for (int c = 0; c < size_of(clients); ++c) {
    const Look next = clients[c].has_tolerance() ? next_look(now, c) : Look{};
    const double period = period_of(now, c);
    const int later_slots = period > 0 ? next.wait : 0;
    if (next.weight > 0 && !can_meet(now, batch, clients[c], next.wait, later_slots)) {
      if (later_slots > 0) {
        now.schedule.allowance.judge_share(false, period);
      }
      return true;
    }
  }
  return false;
}

// Whether an answer `wait` slots ahead will be good enough with only the polls of `later_slots`.
// The further those are from the query, the less they add.
bool Budgets::can_meet(const Situation& now, PollBatch& batch, const Client& client, int wait,
                       int later_slots) {
  PollValues& poll_values = batch.poll_values(now);
  const auto is_enough = [&](double mse) {
    return now.style.half_width(client.query, std::max(mse, 0.0)) <= client.tolerance;
  };
  const double mse = poll_values.mse(client.query, wait);
  if (is_enough(mse) || later_slots == 0) {
    return is_enough(mse);
  }
  poll_values.compute(client.query, {wait, most_polls(now.setup), ones_}, values_.data());
  return is_enough(mse - std::sqrt(later_slots) * poll_values.late_worth());
}

void Budgets::judge_tolerances(const Situation& now, PollBatch& batch) {
  const std::vector<Client>& clients = now.setup.clients;
  for (int c = 0; now.effort != Effort::kCheapPolicy && c < size_of(clients); ++c) {
    const double period = clients[c].has_tolerance() ? period_of(now, c) : 0;
    if (const Look next = period > 0 ? next_look(now, c) : Look{};
        next.weight > 0 && next.wait == 0) {
      now.schedule.allowance.judge_share(can_meet(now, batch, clients[c], 0, 0), period);
    }
  }
}

}  // namespace edgecore
