#include "schedule/obligations.hpp"

#include <optional>
#include <tuple>

#include "model/learning_tuning.hpp"
#include "schedule/interest.hpp"

namespace edgecore {
namespace {

constexpr double kRounding = 1e-9;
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

// It is asked again at once, until it counts as dead, but never in another's last slot.
bool has_lost_promised_reading(const Setup& setup, const Health& health, int device) {
  return std::ranges::any_of(setup.model.devices.sensors_of(device), [&](int n) {
    return setup.options.sensors[n].max_age > 0 && health.sensor(n).losses_in_a_row > 0 &&
           !health.sensor(n).dead;
  });
}

// The age cap in one slot. It was chosen for the site's first guess of a round, so a device whose
// own round proves to be another has two of those instead.
class AgeCap {
 public:
  AgeCap(const Setup& setup, const Tuning& tuning, Schedule& schedule, std::int64_t slot)
      : options_(setup.options),
        tuning_(tuning),
        factor_(wants_only_points(setup) ? learning_tuning().each_age_caps : 1),
        slowness_(schedule.allowance.slowness()),
        is_on_(tuning.age_cap > 0 && schedule.allowance.can_check()),
        has_grace_(is_on_ && tuning.age_grace > 0 && periodic_query_due(setup, schedule, slot)) {}

  [[nodiscard]] bool is_passed(const DeviceHealth& health, std::int64_t slot) const {
    double cap = tuning_.age_cap;
    double grace = tuning_.age_grace;
    if (options_.has_pools()) {
      const double longer = health.round_slots - options_.round_slots;
      cap = std::max(cap + 2 * longer, 2 * health.round_slots);
      grace = std::max(grace + longer, health.round_slots);
    }
    const double slots = (cap * factor_ + (has_grace_ ? grace : 0)) * slowness_;
    return is_on_ && static_cast<double>(slot - health.last_poll) >= std::floor(slots);
  }

 private:
  const Options& options_;
  const Tuning& tuning_;
  double factor_;
  double slowness_;
  bool is_on_;
  bool has_grace_;
};

// Deadlines that take the whole allowance must not shut the other devices out for good. Each waits
// for another time, or they would come in one run and hold all the deadlines up.
bool has_waited_out(const Setup& setup, const Health& health, int device, std::int64_t slot) {
  const double place = static_cast<double>(device) / setup.model.devices.count();
  return !has_max_age(setup, device) &&
         static_cast<double>(slot - health.device(device).last_poll) >
             kShutOutRounds * (1 + place) * health.device(device).round_slots;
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
    : owed_(3 * setup.options.devices.size()), is_at_edge_(setup.options.devices.size()) {
  const Options& options = setup.options;
  std::vector<std::vector<int>> members(options.first_quota() + options.quotas.size());
  for (int d = 0; d < size_of(options.devices); ++d) {
    members[options.devices[d].link].push_back(d);
    if (options.devices[d].quota != kNoQuota) {
      members[options.first_quota() + options.devices[d].quota].push_back(d);
    }
  }
  for (int pool = 0; pool < size_of(members); ++pool) {
    deadlines_.emplace_back(setup, pool, members[pool]);
  }
  edge_rounds_.resize(members.size());
}

// Each counter is read in the round before an edge, and again in the round after it.
void Obligations::find_edge_polls(const Setup& setup, const Schedule& schedule) {
  const Allowance& allowance = schedule.allowance;
  const Devices& devices = setup.model.devices;
  const auto pools_of = [&](int device) {
    const DeviceOptions& own = setup.options.devices[device];
    return std::pair(own.link,
                     own.quota == kNoQuota ? own.link : setup.options.first_quota() + own.quota);
  };
  std::fill(is_at_edge_.begin(), is_at_edge_.end(), false);
  for (int index = 0; index < size_of(schedule.tallies); ++index) {
    const std::vector<int>& counters = setup.options.tallies[index].sensors;
    std::ranges::fill(edge_rounds_, 0.0);
    for (int d = 0; d < devices.count(); ++d) {
      if (setup.options.devices[d].pollable &&
          std::ranges::any_of(devices.sensors_of(d),
                              [&](int n) { return std::ranges::binary_search(counters, n); })) {
        const auto [link, quota] = pools_of(d);
        edge_rounds_[link] += allowance.cost(d, link) / allowance.pools()[link].rate;
        edge_rounds_[quota] +=
            quota == link ? 0 : allowance.cost(d, quota) / allowance.pools()[quota].rate;
      }
    }
    for (const int n : counters) {
      const int d = devices.device_of(n);
      const auto [link, quota] = pools_of(d);
      const double slots = std::ceil(std::max(edge_rounds_[link], edge_rounds_[quota]) +
                                     allowance.lag(d) - kRounding);
      if (setup.options.sensors[n].enabled && !schedule.health.sensor(n).dead &&
          schedule.tallies[index].wants_reading(n, slots * setup.model.step)) {
        is_at_edge_[d] = true;
      }
    }
  }
}

bool Obligations::is_overloaded(const Options& options, int device) const {
  const DeviceOptions& own = options.devices[device];
  return deadlines_[own.link].is_overloaded() ||
         (own.quota != kNoQuota && deadlines_[options.first_quota() + own.quota].is_overloaded());
}

void Obligations::collect(const Setup& setup, const Tuning& tuning, Schedule& schedule,
                          std::int64_t slot) {
  const Health& health = schedule.health;
  count_ = next_ = 0;
  // The quotas come first, since each is scarcer than the links of its devices.
  for (int pool = size_of(deadlines_) - 1; pool >= 0; --pool) {
    for (const int d : deadlines_[pool].due(setup, schedule, slot)) {
      owed_[count_] = {{d, deadline_reason(setup, schedule, d)}, Urgency::kDeadline, count_};
      ++count_;
    }
  }
  find_edge_polls(setup, schedule);
  const AgeCap age_cap(setup, tuning, schedule, slot);
  for (int d = 0; d < size_of(schedule.turns); ++d) {
    const DeviceTurn& turn = schedule.turns[d];
    if (turn.taken || !health.can_poll(setup, d, slot)) {
      continue;
    }
    const bool is_full = is_overloaded(setup.options, d);
    const bool is_shut_out = is_full && has_waited_out(setup, health, d, slot);
    const std::int64_t last_poll = health.device(d).last_poll;
    if (const std::optional<Reason> reason = asked_reason(setup, schedule, d, slot)) {
      const bool goes_first =
          is_shut_out || (is_full && (turn.untried || turn.requested || turn.recheck));
      owed_[count_++] = {{d, *reason}, goes_first ? Urgency::kBeforeDeadlines : Urgency::kAskedFor};
    } else if (is_at_edge_[d] && !is_shut_out && schedule.is_eligible(setup, d, slot)) {
      owed_[count_++] = {{d, kByEdge}, Urgency::kOld, last_poll};
    } else if ((is_shut_out ||
                (age_cap.is_passed(health.device(d), slot) && !is_left_to_its_max_age(setup, d))) &&
               schedule.is_eligible(setup, d, slot)) {
      owed_[count_++] = {
          {d, kByAgeCap}, is_shut_out ? Urgency::kBeforeDeadlines : Urgency::kOld, last_poll};
    }
  }
  std::ranges::sort(std::span(owed_).first(count_), {}, [](const Owed& owed) {
    return std::tuple(owed.urgency, owed.place, owed.poll.device);
  });
}

Poll Obligations::next(const Schedule& schedule) {
  while (next_ < count_ && (schedule.turns[owed_[next_].poll.device].taken ||
                            !schedule.allowance.admits(owed_[next_].poll.device))) {
    ++next_;
  }
  return next_ < count_ ? owed_[next_].poll : Poll{.device = kNoDevice};
}

}  // namespace edgecore
