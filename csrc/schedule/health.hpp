// Which devices answer: loss rates, rests after losses, and probes of the dead and the unheard.
#pragma once

#include <span>
#include <vector>

#include "math/archive.hpp"
#include "schedule/setup.hpp"

namespace edgecore {

struct SensorHealth {
  double loss = 0;
  double everyday_loss = 0;  // as it stood at the last reading
  int outcomes = 0;          // the polls that `loss` stands for
  int losses_in_a_row = 0;
  bool dead = false;
  bool stuck = false;  // it answers, but tells nothing
  bool may_be_stuck = false;
  bool has_set_loss = false;  // the caller's rate then stands in for a stack too
};

struct DeviceHealth {
  std::int64_t last_poll = -1;
  std::int64_t refreshed = -1;   // its last poll went out, or its last whole push was measured
  std::int64_t rests_until = 0;  // after losses; a request or a recheck does not wait for it
  std::int64_t next_poll = 0;    // the first slot that its least gap allows
  bool dead = false;             // as all its sensors are
  int check_rounds = 0;          // between its polls at the most, while a sensor is or may be stuck
  bool unheard = true;           // since the engine started, or last stood still
  bool enabled = true;           // as any of its sensors is
  bool available = true;
  double round_slots = 1;  // of its slowest pool
  double dead_rest = 0;    // the fewest slots between its probes
};

class Health {
 public:
  explicit Health(const Setup& setup);

  // Has every device count as polled in `slot`, and as unheard since.
  void start_at(std::int64_t slot);
  // Call when the slots from `from` to `to` have passed with no polls.
  void note_pause(std::int64_t from, std::int64_t to);

  // Takes this slot's loss rates, where the model has a stack of them.
  void follow_loss_stack(const Setup& setup, std::int64_t slot);

  // A round takes this many times as long as the whole allowance would need.
  void slow_rounds(double slowness) { slowness_ = slowness; }
  // The site's usual round, and that of one device.
  [[nodiscard]] double round_slots() const { return slowness_ * usual_round_; }
  [[nodiscard]] double round_of(int device) const {
    return slowness_ * devices_[device].round_slots;
  }
  void set_usual_round(double slots) { usual_round_ = slots; }
  void set_round(int device, double slots, double dead_rest) {
    devices_[device].round_slots = slots;
    devices_[device].dead_rest = dead_rest;
  }

  // For each sensor in a reply, and then for its device.
  void note_reading(const Setup& setup, int sensor, bool polled);
  void note_loss(const Setup& setup, int sensor);
  void note_stuck(const Setup& setup, int sensor, bool stuck, bool may_be_stuck);
  void note_reply(const Setup& setup, int device, std::int64_t slot, bool polled);

  void note_poll(const Setup& setup, int device, std::int64_t slot) {
    devices_[device].refreshed = slot;
    devices_[device].next_poll =
        slot + std::lround(std::ceil(setup.options.devices[device].least_gap));
  }
  // For a reply that no plan asked for, and that was measured in `slot`.
  void note_refresh(int device, std::int64_t slot) {
    devices_[device].refreshed = std::max(devices_[device].refreshed, slot);
  }
  void set_available(int device, bool available) { devices_[device].available = available; }
  void set_loss(const Setup& setup, int device, double loss);
  // What those two have set is the caller's, and outlasts a restore. Learned loss rates do not.
  void keep_settings_of(const Setup& setup, const Health& other);

  [[nodiscard]] const SensorHealth& sensor(int index) const { return sensors_[index]; }
  [[nodiscard]] const DeviceHealth& device(int index) const { return devices_[index]; }
  [[nodiscard]] bool can_poll(const Setup& setup, int device, std::int64_t slot) const {
    const DeviceHealth& health = devices_[device];
    return health.enabled && health.available && health.next_poll <= slot &&
           setup.options.devices[device].pollable;
  }
  [[nodiscard]] bool wants_probe(const Setup& setup, int device, std::int64_t slot) const;

  // The chance that a poll is answered, and that a sensor is then in the reply.
  [[nodiscard]] double delivery(int device) const { return deliveries_[device]; }
  [[nodiscard]] std::span<const double> presences() const { return presences_; }

  void archive(const Archive& archive, const Setup& setup);

 private:
  // Then the cause is likely to be one that they share.
  [[nodiscard]] bool is_outage() const { return 2 * dead_devices_ > size_of(devices_); }
  void sum_up(const Setup& setup, int device);

  std::vector<SensorHealth> sensors_;
  std::vector<DeviceHealth> devices_;
  std::int64_t running_since_ = 0;
  int dead_devices_ = 0;
  double slowness_ = 1;
  double usual_round_;
  std::vector<double> deliveries_;
  std::vector<double> presences_;
};

}  // namespace edgecore
