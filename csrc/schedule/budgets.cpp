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

// Until a bounded client's next query. One with no period may ask at any time.
std::optional<int> bounded_wait(const Situation& now, int c) {
  const Look next = now.setup.clients[c].is_bounded() ? next_look(now, c) : Look{};
  if (next.weight > 0) {
    return period_of(now, c) > 0 ? next.wait : 0;
  }
  return std::nullopt;
}

// Of those that an earlier demand in this plan has found.
bool has_points_at_risk(const Situation& now) {
  if (std::ranges::count(now.schedule.can_wait, 1) == 0) {
    return false;
  }
  for (int d = 0; d < size_of(now.schedule.turns); ++d) {
    if (now.can_choose(d)) {
      return true;
    }
  }
  return false;
}

}  // namespace

int most_polls(const Setup& setup) {
  const std::vector<DeviceOptions>& devices = setup.options.devices;
  if (const std::vector<LinkOptions>& links = setup.options.links; !links.empty()) {
    // No link starts more in a slot than these seconds allow.
    const double seconds = (1 + kLinkLead) * setup.options.polls_per_slot;
    const double cheapest = std::ranges::min(devices, {}, &DeviceOptions::cost).cost;
    return static_cast<int>(
        std::min<double>(size_of(links) * std::ceil(seconds / cheapest), size_of(devices)));
  }
  const double polls =
      setup.options.polls_per_slot / std::ranges::min(devices, {}, &DeviceOptions::cost).cost;
  return static_cast<int>(
      std::clamp<double>(std::ceil(polls * (1 - kCreditRounding / 2)), 1, size_of(devices)));
}

Budgets::Budgets(const Setup& setup)
    : within_(setup), values_(setup.model.devices.count()), ones_(values_.size(), 1) {}

Demand Budgets::demand(const Situation& now, PollBatch& batch, Rule rule) {
  if (now.conditions.points != nullptr && has_points_at_risk(now)) {
    return Demand::kForWithin;  // a point's risk does not depend on the other polls of its slot
  }
  std::ranges::fill(now.schedule.can_wait, 0);
  const std::vector<Client>& clients = now.setup.clients;
  Allowance& allowance = now.schedule.allowance;
  const bool has_tolerances = std::ranges::any_of(clients, &Client::has_tolerance);
  bool wants_all = now.effort == Effort::kCheapPolicy ||
                   (!has_tolerances && std::ranges::none_of(clients, &Client::is_bounded));
  const bool saves = plans_ahead(rule) && allowance.can_save();
  if (wants_all && !saves) {
    return Demand::kForClients;
  }
  std::optional<int> soonest;
  for (int c = 0; c < size_of(clients); ++c) {
    if (const Look next = next_look(now, c); next.weight > 0 && !clients[c].is_bounded()) {
      soonest = std::min(soonest.value_or(next.wait), next.wait);
      wants_all = wants_all || !clients[c].has_tolerance();
    }
  }
  const int wait = plans_ahead(rule) ? soonest.value_or(0) : 0;
  if (wants_all ? allowance.has_surplus(saves ? wait : 0)
                : has_tolerances && allowance.has_share_left(wait)) {
    return !wants_all && allowance.is_on_floor() ? Demand::kForFloor : Demand::kForClients;
  }
  if (now.effort == Effort::kCheapPolicy) {
    return Demand::kNone;
  }
  if (would_miss_tolerance(now, batch)) {
    return Demand::kForClients;
  }
  return would_miss_within(now, batch) ? Demand::kForWithin : Demand::kNone;
}

bool Budgets::would_miss_within(const Situation& now, PollBatch& batch) {
  std::ranges::fill(now.schedule.can_wait, 1);
  bool would_miss = false;
  for (int c = 0; c < size_of(now.setup.clients); ++c) {
    if (const std::optional<int> wait = bounded_wait(now, c)) {
      would_miss = within_.call_for_polls(now, batch, c, *wait) || would_miss;
    }
  }
  return would_miss;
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

void Budgets::close_plan(const Situation& now, PollBatch& batch) {
  std::ranges::fill(now.schedule.can_wait, 0);
  const std::vector<Client>& clients = now.setup.clients;
  for (int c = 0; now.effort != Effort::kCheapPolicy && c < size_of(clients); ++c) {
    if (bounded_wait(now, c) == 0) {
      within_.count_answer(now, batch, c);
    }
    const double period = clients[c].has_tolerance() ? period_of(now, c) : 0;
    if (const Look next = period > 0 ? next_look(now, c) : Look{};
        next.weight > 0 && next.wait == 0) {
      now.schedule.allowance.judge_share(can_meet(now, batch, clients[c], 0, 0), period);
    }
  }
}

}  // namespace edgecore
