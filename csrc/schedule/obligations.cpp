#include "schedule/obligations.hpp"

#include <limits>
#include <optional>
#include <tuple>

#include "model/learning_tuning.hpp"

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

bool wants_only_points(const Setup& setup) {
  return setup.has_points() && !setup.clients.empty() &&
         std::ranges::all_of(setup.clients, [](const Client& each) { return each.query.is_each; });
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

// A device whose last poll is from this slot, or before, is past the age cap.
std::int64_t too_old_slot(const Setup& setup, const Tuning& tuning, Schedule& schedule,
                          std::int64_t slot) {
  if (tuning.age_cap <= 0 || !schedule.allowance.can_check()) {
    return std::numeric_limits<std::int64_t>::min();
  }
  double cap = tuning.age_cap * (wants_only_points(setup) ? learning_tuning().each_age_caps : 1);
  if (tuning.age_grace > 0 && periodic_query_due(setup, schedule, slot)) {
    cap += tuning.age_grace;
  }
  return slot - static_cast<std::int64_t>(cap * schedule.allowance.slowness());
}

// Deadlines that take the whole allowance must not shut the other devices out for good. Each waits
// for another time, or they would come in one run and hold all the deadlines up.
bool has_waited_out(const Setup& setup, const Health& health, int device, std::int64_t slot) {
  const double place = static_cast<double>(device) / setup.model.devices.count();
  return !has_max_age(setup, device) &&
         static_cast<double>(slot - health.device(device).last_poll) >
             kShutOutRounds * (1 + place) * setup.options.round_slots;
}

Reason deadline_reason(const Setup& setup, const Schedule& schedule, int device) {
  if (schedule.turns[device].untried) {
    return kByFirstReading;
  }
  if (schedule.health.device(device).dead) {
    return kByProbe;
  }
  return has_max_age(setup, device) ? kByMaxAge : kByAgeCap;
}

std::optional<Reason> asked_reason(const Setup& setup, const Schedule& schedule, int device,
                                   std::int64_t slot) {
  const DeviceTurn& turn = schedule.turns[device];
  if (turn.untried) {
    return kByFirstReading;
  }
  if (turn.requested ||
      (schedule.allowance.can_check() && schedule.health.wants_probe(setup, device, slot))) {
    return kByProbe;
  }
  if (turn.recheck) {
    return kByRecheck;
  }
  if (has_lost_promised_reading(setup, schedule.health, device)) {
    return kByMaxAge;
  }
  return std::nullopt;
}

}  // namespace

Obligations::Obligations(const Setup& setup)
    : deadlines_(setup), owed_(2 * setup.options.devices.size()) {}

void Obligations::collect(const Setup& setup, const Tuning& tuning, Schedule& schedule,
                          std::int64_t slot) {
  const Health& health = schedule.health;
  count_ = next_ = 0;
  for (const int d : deadlines_.due(setup, schedule, slot)) {
    owed_[count_] = {{d, deadline_reason(setup, schedule, d)}, Urgency::kDeadline, count_};
    ++count_;
  }
  const std::int64_t too_old = too_old_slot(setup, tuning, schedule, slot);
  const bool is_overloaded = deadlines_.is_overloaded();
  for (int d = 0; d < size_of(schedule.turns); ++d) {
    const DeviceTurn& turn = schedule.turns[d];
    if (turn.taken || !health.can_poll(setup, d, slot)) {
      continue;
    }
    const bool is_shut_out = is_overloaded && has_waited_out(setup, health, d, slot);
    const std::int64_t last_poll = health.device(d).last_poll;
    if (const std::optional<Reason> reason = asked_reason(setup, schedule, d, slot)) {
      const bool goes_first =
          is_shut_out || (is_overloaded && (turn.untried || turn.requested || turn.recheck));
      owed_[count_++] = {{d, *reason}, goes_first ? Urgency::kBeforeDeadlines : Urgency::kAskedFor};
    } else if ((is_shut_out || last_poll <= too_old) && schedule.is_eligible(setup, d, slot)) {
      owed_[count_++] = {
          {d, kByAgeCap}, is_shut_out ? Urgency::kBeforeDeadlines : Urgency::kOld, last_poll};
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
