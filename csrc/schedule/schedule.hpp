// The part of an engine's state that decides the polls, beside the belief.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "math/random.hpp"
#include "schedule/allowance.hpp"
#include "schedule/baseline.hpp"
#include "schedule/health.hpp"
#include "schedule/tally.hpp"

namespace edgecore {

inline constexpr int kNoDevice = -1;

// Why a device was chosen. A value from 0 up is the client that gains most.
enum Reason : std::int8_t {
  kByPolicy = -1,
  kByAgeCap = -2,
  kByRecheck = -3,
  kByProbe = -4,
  kByFirstReading = -5,
  kByMaxAge = -6,
  kByWithin = -7,
  kByEdge = -8,  // of a period whose increase is asked for
};

struct Poll {
  int device = 0;
  int reason = kByPolicy;
};

// What is asked of one device, whatever the policy.
struct DeviceTurn {
  bool requested = false;
  bool recheck = false;
  bool untried = false;  // it has a sensor that nothing is known of, and was never polled
  bool taken = false;    // planned or read in this slot
};

// For a bounded client: how much less risk each point's latest answers have had
// than they were allowed. within.hpp explains it.
struct Leeway {
  std::vector<double> points;
  std::int64_t slot = -1;  // of the last answer that counts in them
};

// The devices that a network may choose from: the planner's best, and the most neglected.
struct ShortList {
  static constexpr int kSize = 8;
  static constexpr int kNeglected = 2;

  std::array<int, kSize> devices{};
  int size = 0;
};

struct Schedule {
  explicit Schedule(const Setup& setup);

  // Starts `slot`, with a new allowance and an empty plan.
  void advance(const Setup& setup, const Tuning& tuning, std::int64_t slot);
  [[nodiscard]] std::span<const Poll> plan() const { return std::span(polls).first(planned); }
  [[nodiscard]] bool is_eligible(const Setup& setup, int device, std::int64_t slot) const {
    return !turns[device].taken && health.can_poll(setup, device, slot) &&
           health.device(device).rests_until <= slot && allowance.admits(device);
  }
  void archive(const Archive& archive, const Setup& setup);

  Health health;
  std::vector<DeviceTurn> turns;
  std::vector<TimingBelief> timings;
  Baseline baseline;
  std::vector<Leeway> leeways;
  std::vector<Tally> tallies;
  Allowance allowance;
  Random random;
  int cursor = 0;  // of round robin
  std::vector<Poll> polls;
  int planned = 0;
  int reason = kByPolicy;  // of the last choice

  std::vector<double> scores;    // the planner's, which also settle a network's ties
  std::vector<int> top_clients;  // the client that gains most from each device
  // Those two were made in the first of these slots, and may choose the polls until the second.
  std::int64_t scored_slot = -1;
  std::int64_t kept_until = -1;

  // These last only while a plan waits for a network's scores.
  std::vector<std::uint8_t> can_wait;  // by device: the poll is for another's `within`
  ShortList short_list;
  int first_open = 0;  // the polls from this one on have had no reply
};

}  // namespace edgecore
