#include "schedule/obligations.hpp"

#include <optional>
#include <tuple>

namespace edgecore {
namespace {

constexpr double kShutOutRounds = 8;  // and up to as many again

bool periodic_query_due(const Setup& setup, Schedule& schedule, std::int64_t slot) {
  for (int c = 0; c < size_of(setup.clients); ++c) {
    const Client& client = setup.clients[c];
    const TimingStatus status = schedule.timings[c].status(client.timing, slot);
    if (client.weight > 0 && status.pattern == Pattern::kPeriodic && status.wait < 1) {
      return true;
    }
  }
  return false;
}

bool has_max_age(const Setup& setup, int device) {
  return std::ranges::any_of(setup.model.devices.sensors_of(device), [&](int n) {
    return setup.options.sensors[n].enabled && setup.options.sensors[n].max_age > 0;
  });
}

// It is asked again at once, until it counts as dead, but never in another's last slot.
bool has_lost_promised_reading(const Setup& setup, const Health& health, int device) {
  return std::ranges::any_of(setup.model.devices.sensors_of(device), [&](int n) {
    return setup.options.sensors[n].max_age > 0 && health.sensor(n).losses_in_a_row > 0 &&
           !health.sensor(n).dead;
  });
}

}  // namespace

Obligations::Obligations(const Setup& setup)
    : deadlines_(setup), owed_(2 * setup.options.devices.size()) {}

void Obligations::collect(const Setup& setup, const Tuning& tuning, Schedule& schedule,
                          std::int64_t slot) {
  const Health& health = schedule.health;
  count_ = next_ = 0;
  for (const int d : deadlines_.due(setup, schedule, slot)) {
    const Reason kept = has_max_age(setup, d) ? kByMaxAge : kByAgeCap;
    const Reason promise = health.device(d).dead ? kByProbe : kept;
    owed_[count_] = {
        {d, schedule.turns[d].untried ? kByFirstReading : promise}, Urgency::kDeadline, count_};
    ++count_;
  }
  double cap = tuning.age_cap;
  if (tuning.age_grace > 0 && periodic_query_due(setup, schedule, slot)) {
    cap += tuning.age_grace;
  }
  const auto too_old = slot - static_cast<std::int64_t>(cap * schedule.allowance.slowness());
  const bool can_check = schedule.allowance.can_check();
  // Deadlines that take the whole allowance must not shut the other devices out for good. Each
  // waits for another time, or they would come in one run and hold all the deadlines up.
  const auto is_shut_out = [&](int d) {
    const double rounds = kShutOutRounds * (1 + static_cast<double>(d) / size_of(schedule.turns));
    return deadlines_.is_overloaded() && !has_max_age(setup, d) &&
           static_cast<double>(slot - health.device(d).last_poll) >
               rounds * setup.options.round_slots;
  };
  const auto reason_for = [&](int d) -> std::optional<Reason> {
    const DeviceTurn& turn = schedule.turns[d];
    if (turn.untried) {
      return kByFirstReading;
    }
    if (turn.requested || (can_check && health.wants_probe(setup, d, slot))) {
      return kByProbe;
    }
    if (turn.recheck) {
      return kByRecheck;
    }
    if (deadlines_.has_any() && has_lost_promised_reading(setup, health, d)) {
      return kByMaxAge;
    }
    const bool is_old = can_check && tuning.age_cap > 0 && health.device(d).last_poll <= too_old;
    if ((is_old || is_shut_out(d)) && schedule.is_eligible(setup, d, slot)) {
      return kByAgeCap;
    }
    return std::nullopt;
  };
  for (int d = 0; d < size_of(schedule.turns); ++d) {
    const DeviceTurn& turn = schedule.turns[d];
    if (turn.taken || !health.can_poll(setup, d, slot)) {
      continue;
    }
    if (const std::optional<Reason> reason = reason_for(d)) {
      Owed& owed = owed_[count_++] = {{d, *reason}, Urgency::kAskedFor};
      if (is_shut_out(d) ||
          (deadlines_.is_overloaded() && (turn.untried || turn.requested || turn.recheck))) {
        owed.urgency = Urgency::kBeforeDeadlines;
      } else if (reason == kByAgeCap) {
        owed = {owed.poll, Urgency::kOld, health.device(d).last_poll};
      }
    }
  }
  std::ranges::sort(std::span(owed_).first(count_), {}, [](const Owed& owed) {
    return std::tuple(owed.urgency, owed.place, owed.poll.device);
  });
}

Poll Obligations::next(const Schedule& schedule) {
  while (next_ < count_ && schedule.turns[owed_[next_].poll.device].taken) {
    ++next_;
  }
  return next_ < count_ ? owed_[next_].poll : Poll{.device = kNoDevice};
}

}  // namespace edgecore
