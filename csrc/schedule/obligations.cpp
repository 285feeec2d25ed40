#include "schedule/obligations.hpp"

#include <tuple>

namespace edgecore {
namespace {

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

}  // namespace

void Obligations::collect(const Setup& setup, const Tuning& tuning, Schedule& schedule,
                          std::int64_t slot) {
  const Health& health = schedule.health;
  double cap = tuning.age_cap;
  if (tuning.age_grace > 0 && periodic_query_due(setup, schedule, slot)) {
    cap += tuning.age_grace;
  }
  const auto too_old = slot - static_cast<std::int64_t>(cap * schedule.allowance.slowness());
  const bool can_check = schedule.allowance.can_check();
  const auto is_overdue = [&](int device) {
    const std::int64_t last_poll = health.device(device).last_poll;
    const double longest = setup.options.devices[device].longest_gap;
    return (can_check && tuning.age_cap > 0 && last_poll <= too_old) ||
           (longest > 0 && static_cast<double>(slot - last_poll) >= longest);
  };
  count_ = next_ = 0;
  for (int d = 0; d < size_of(schedule.turns); ++d) {
    const DeviceTurn& turn = schedule.turns[d];
    if (turn.taken || !health.can_poll(setup, d, slot)) {
      continue;
    }
    if (turn.untried) {
      owed_[count_++] = {d, kByFirstReading};
    } else if (turn.requested || (can_check && health.wants_probe(setup, d, slot))) {
      owed_[count_++] = {d, kByProbe};
    } else if (turn.recheck) {
      owed_[count_++] = {d, kByRecheck};
    } else if (is_overdue(d) && schedule.is_eligible(setup, d, slot)) {
      owed_[count_++] = {d, kByAgeCap};
    }
  }
  std::ranges::sort(std::span(owed_).first(count_), {}, [&](const Poll& poll) {
    const bool by_age = poll.reason == kByAgeCap;
    return std::tuple(by_age, by_age ? health.device(poll.device).last_poll : 0, poll.device);
  });
}

Poll Obligations::next(const Schedule& schedule) {
  while (next_ < count_ && schedule.turns[owed_[next_].device].taken) {
    ++next_;
  }
  return next_ < count_ ? owed_[next_] : Poll{.device = kNoDevice};
}

}  // namespace edgecore
