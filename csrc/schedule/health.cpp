#include "schedule/health.hpp"

namespace edgecore {
namespace {

constexpr int kPriorPolls = 20;        // what the model's own loss rate counts for
constexpr int kMemoryPolls = 100;      // the loss rate follows about this many polls
constexpr double kHighestLoss = 0.9;   // a device that still answers must keep some worth
constexpr double kDeathChance = 1e-4;  // a run of losses less likely than this means death
constexpr double kShortestFatalRun = 3;
constexpr double kLongestFatalRun = 12;
constexpr int kMostDoublings = 30;
constexpr double kProbeSlots = 32;  // between probes of a dead device, at the most
constexpr double kProbeRounds = 4;  // the same on a large site
constexpr double kPatienceRounds = 3;
constexpr int kStuckRounds = 3;

void learn(SensorHealth& health, bool lost) {
  health.outcomes = std::clamp(health.outcomes + 1, 1, kMemoryPolls);
  health.loss += (static_cast<double>(lost) - health.loss) / health.outcomes;
}

double fatal_run(double everyday_loss) {
  const double run =
      std::log(kDeathChance) / std::log(std::clamp(everyday_loss, kDeathChance, 0.99));
  return std::clamp(run, kShortestFatalRun, kLongestFatalRun);
}

bool is_long(const DeviceHealth& health, std::int64_t slots) {
  return static_cast<double>(slots) > kPatienceRounds * health.round_slots;
}

// Of the dead devices, and no further than kProbeRounds.
double count_never_heard(std::span<const DeviceHealth> devices) {
  double count = 0;
  for (auto each = devices.begin(); each != devices.end() && count < kProbeRounds; ++each) {
    count += static_cast<double>(each->dead && each->unheard);
  }
  return count;
}

}  // namespace

Health::Health(const Setup& setup)
    : devices_(setup.model.devices.count(), {.round_slots = setup.options.round_slots}),
      usual_round_(setup.options.round_slots),
      deliveries_(devices_.size()),
      presences_(setup.model.sensors()) {
  for (const double loss : std::span(setup.model.loss).first(presences_.size())) {
    sensors_.push_back({.loss = loss, .everyday_loss = loss, .outcomes = kPriorPolls});
  }
  for (int device = 0; device < size_of(devices_); ++device) {
    sum_up(setup, device);
  }
}

void Health::start_at(std::int64_t slot) {
  running_since_ = slot + 1;
  for (DeviceHealth& health : devices_) {
    health.last_poll = health.refreshed = slot;
  }
}

void Health::follow_loss_stack(const Setup& setup, std::int64_t slot) {
  for (int device = 0; setup.model.loss_varies() && device < size_of(devices_); ++device) {
    for (const int n : setup.model.devices.sensors_of(device)) {
      if (!sensors_[n].has_set_loss) {
        sensors_[n].loss = setup.model.loss_in(slot, n);
      }
    }
    sum_up(setup, device);
  }
}

void Health::note_pause(std::int64_t from, std::int64_t to) {
  if (to - from <= 1) {
    return;
  }
  for (DeviceHealth& health : devices_) {
    if (is_long(health, to - from)) {
      running_since_ = to;
      health.unheard = true;
    }
  }
}

void Health::note_reading(const Setup& setup, int sensor, bool polled) {
  SensorHealth& health = sensors_[sensor];
  if (health.dead) {
    health.loss = health.everyday_loss;  // an outage says nothing of the everyday losses
  }
  if (polled && setup.options.deployed) {
    learn(health, false);
  }
  health.everyday_loss = health.loss;
  health.losses_in_a_row = 0;
  health.dead = false;
  devices_[setup.model.devices.device_of(sensor)].unheard = false;
}

void Health::note_loss(const Setup& setup, int sensor) {
  SensorHealth& health = sensors_[sensor];
  health.losses_in_a_row = std::min(health.losses_in_a_row + 1, kMostDoublings);
  if (setup.options.deployed) {
    learn(health, true);
    health.dead = health.losses_in_a_row >= fatal_run(health.everyday_loss);
  }
}

void Health::note_stuck(const Setup& setup, int sensor, bool stuck, bool may_be_stuck) {
  if (SensorHealth& health = sensors_[sensor];
      health.stuck != stuck || health.may_be_stuck != may_be_stuck) {
    health.stuck = stuck;
    health.may_be_stuck = may_be_stuck;
    sum_up(setup, setup.model.devices.device_of(sensor));
  }
}

// After k losses in a row a device rests for 2^k slots, up to a limit.
void Health::note_reply(const Setup& setup, int device, std::int64_t slot, bool polled) {
  DeviceHealth& health = devices_[device];
  const bool was_dead = health.dead;
  const bool was_outage = is_outage();
  sum_up(setup, device);
  const int owner = setup.options.devices[device].owner;
  for (int d = 0; was_dead && !health.dead && d < size_of(devices_); ++d) {
    if (was_outage || (owner != kNoOwner && setup.options.devices[d].owner == owner)) {
      devices_[d].rests_until = 0;
    }
  }
  int losses = kMostDoublings;
  for (const int sensor : setup.model.devices.sensors_of(device)) {
    if (setup.options.sensors[sensor].enabled) {
      losses = std::clamp(sensors_[sensor].losses_in_a_row, 0, losses);
    }
  }
  double limit = setup.options.tuning.longest_rest;
  if (health.dead) {
    // The answers have no estimate of one that was never heard, so they cannot allow for it. Such
    // devices share one probe a round, as long as they are few.
    const double rounds = is_outage()      ? 1
                          : health.unheard ? count_never_heard(devices_)
                                           : kProbeRounds;
    limit = std::max({limit, kProbeSlots, rounds * round_of(device)});
  }
  if (losses == 0) {
    health.rests_until = 0;
  } else if (polled) {
    const double rest = std::min<double>(1 << losses, limit);
    health.rests_until =
        slot + 1 + std::llround(std::max(rest, health.dead ? health.dead_rest : 0));
  }
  health.last_poll = polled || losses == 0 ? slot : health.last_poll;
}

void Health::set_loss(const Setup& setup, int device, double loss) {
  for (const int sensor : setup.model.devices.sensors_of(device)) {
    sensors_[sensor].loss = sensors_[sensor].everyday_loss = loss;
    sensors_[sensor].has_set_loss = true;
  }
  sum_up(setup, device);
}

void Health::keep_settings_of(const Setup& setup, const Health& other) {
  for (int device = 0; device < size_of(devices_); ++device) {
    devices_[device].available = other.devices_[device].available;
  }
  for (int n = 0; n < size_of(sensors_); ++n) {
    sensors_[n].has_set_loss = other.sensors_[n].has_set_loss;
  }
  for (int n = 0; !setup.options.deployed && n < size_of(sensors_); ++n) {
    sensors_[n].loss = other.sensors_[n].loss;
  }
}

bool Health::wants_probe(const Setup& setup, int device, std::int64_t slot) const {
  const DeviceHealth& health = devices_[device];
  const bool is_check_due =
      health.check_rounds > 0 &&
      static_cast<double>(slot - health.last_poll) > health.check_rounds * round_of(device);
  // No policy values one that the answers leave out, so a lost first poll is made again.
  const bool is_overdue = health.rests_until > 0 || is_long(health, slot - running_since_);
  return setup.options.deployed && health.rests_until <= slot &&
         (health.dead || is_check_due || (health.unheard && is_overdue));
}

void Health::sum_up(const Setup& setup, int device) {
  const std::span<const int> members = setup.model.devices.sensors_of(device);
  const auto is_enabled = [&](int n) { return setup.options.sensors[n].enabled; };
  const auto is_alive = [&](int n) { return is_enabled(n) && !sensors_[n].dead; };
  DeviceHealth& health = devices_[device];
  health.enabled = std::ranges::any_of(members, is_enabled);
  dead_devices_ -= static_cast<int>(health.dead);
  health.dead = health.enabled && std::ranges::none_of(members, is_alive);
  dead_devices_ += static_cast<int>(health.dead);
  const auto any_is = [&](bool SensorHealth::* flag) {
    return std::ranges::any_of(members, [&](int n) { return is_enabled(n) && sensors_[n].*flag; });
  };
  health.check_rounds = any_is(&SensorHealth::may_be_stuck) ? 1
                        : any_is(&SensorHealth::stuck)      ? kStuckRounds
                                                            : 0;
  double& delivery = deliveries_[device] = 0;
  for (const int n : members) {
    const double loss =
        std::clamp(sensors_[n].loss, 0.0, setup.options.deployed ? kHighestLoss : 1);
    presences_[n] =
        (health.dead ? is_enabled(n) : is_alive(n)) && !sensors_[n].stuck ? 1 - loss : 0;
    delivery = std::max(delivery, presences_[n]);
  }
  for (const int n : members) {
    presences_[n] = delivery > 0 ? presences_[n] / delivery : 0;
  }
}

void Health::archive(const Archive& archive, const Setup& setup) {
  const Archive sensors = archive.part("sensors");
  const Archive devices = archive.part("devices");
  if (setup.options.deployed) {
    sensors.column("loss", sensors_, &SensorHealth::loss);
    sensors.column("everyday_loss", sensors_, &SensorHealth::everyday_loss);
    sensors.column("outcomes", sensors_, &SensorHealth::outcomes);
    sensors.column("dead", sensors_, &SensorHealth::dead);
    sensors.column("stuck", sensors_, &SensorHealth::stuck);
    sensors.column("may_be_stuck", sensors_, &SensorHealth::may_be_stuck);
  }
  sensors.column("losses_in_a_row", sensors_, &SensorHealth::losses_in_a_row);
  devices.column("last_poll", devices_, &DeviceHealth::last_poll);
  devices.column("refreshed", devices_, &DeviceHealth::refreshed);
  devices.column("rests_until", devices_, &DeviceHealth::rests_until);
  devices.column("next_poll", devices_, &DeviceHealth::next_poll);
  devices.column("unheard", devices_, &DeviceHealth::unheard);
  archive.number("running_since", running_since_);
  for (int device = 0; device < size_of(devices_); ++device) {
    sum_up(setup, device);
  }
}

}  // namespace edgecore
