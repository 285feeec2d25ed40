// What an engine is given: a model, its clients and the options. docs/library.md describes them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "model/model.hpp"
#include "model/tuning.hpp"
#include "queries/query.hpp"
#include "schedule/timing.hpp"

namespace edgecore {

struct Client {
  Query query;
  Timing timing;
  double weight = 1;
  double tolerance = -1;  // the interval half-width that is good enough; negative for none
  std::string key;        // names it in a saved state
  // For `each`, by quantity: the error that is good enough, or 0 for none. Empty if none has one.
  std::vector<double> withins;

  [[nodiscard]] bool has_tolerance() const { return tolerance >= 0; }
  // Whether every member has a `within`, so that it can have enough polls.
  [[nodiscard]] bool is_bounded() const {
    return !withins.empty() &&
           std::ranges::all_of(query.members, [&](int member) { return withins[member] > 0; });
  }
};

struct SensorOptions {
  static constexpr double kLargestReading = 1e30;  // anything larger is an error code or garbage

  bool enabled = true;
  double lowest = -kLargestReading;  // a reading outside these counts as lost
  double highest = kLargestReading;
  Nature nature = Nature::kUntold;
  bool ignores_stuck = false;
  double when_silent = std::numeric_limits<double>::quiet_NaN();
  double max_age = 0;  // the most slots from one reading to the next; 0 for no limit
};

inline constexpr int kNoQuota = -1;
inline constexpr int kNoOwner = -1;

// On a site with links, a device is one request.
struct DeviceOptions {
  double cost = 1;          // on a link, a first guess of its seconds
  bool pollable = true;     // if not, it only pushes
  double least_gap = 0;     // slots from one poll to the next
  bool is_watched = false;  // an alert depends on it, so it has a `max_age` of two rounds
  int link = 0;
  int quota = kNoQuota;
  double draw = 1;       // the requests that a poll takes from its quota
  int owner = kNoOwner;  // the same for all the requests to one real device
};

struct LinkOptions {
  std::string key;   // names it in a saved state
  double share = 1;  // of its time
};

// In requests, as in Pool.
struct QuotaOptions {
  std::string key;
  double rate = 1;
  double most = 0;
};

// The counters whose increase is asked for, over periods of one length.
struct TallyOptions {
  double seconds = 0;
  std::vector<int> sensors;  // ascending
};

// From this Unix time on, the local clock is so many seconds ahead of UTC.
struct ZoneOffset {
  double since = 0;
  double seconds = 0;
};

struct Options {
  Tuning tuning;
  double polls_per_slot = 1;  // an allowance, in units of cost; with links, a slot's seconds
  double round_slots = 1;     // the time that polling every device once takes
  std::vector<SensorOptions> sensors;
  std::vector<DeviceOptions> devices;
  // Real devices: their losses are learned, and the dead and the unheard are probed.
  bool deployed = false;
  int samples = 0;
  double confidence = 0;
  std::uint64_t seed = 0;
  // Nobody could weigh the clients' units against each other beforehand, so the planner does.
  bool balances_clients = false;
  double burst = 0;              // the most of the allowance that can be saved up
  bool reads_quantities = true;  // quantity n is what sensor n measures
  std::vector<LinkOptions> links;
  std::vector<QuotaOptions> quotas;
  std::vector<TallyOptions> tallies;
  std::vector<ZoneOffset> zone;  // in order of time; the first also holds before its own

  // Whether there is more to it than one allowance for all.
  [[nodiscard]] bool has_pools() const { return !links.empty() || !quotas.empty(); }
  // Among the pools, which start with the links or with the one allowance.
  [[nodiscard]] int first_quota() const { return std::max(size_of(links), 1); }
};

struct LearningOptions {
  Tuning tuning;  // for the learned model
  std::optional<Model> head_start;
};

struct Setup {
  Model model;
  std::vector<Client> clients;
  Options options;
  std::optional<LearningOptions> learning;  // quantity n must then be what sensor n measures

  // Whether its answers come from its points' distributions, and not from the model as written.
  [[nodiscard]] bool has_points() const { return learning || model.adapts(); }

  // Throws unless the three agree, so that a slot need not check.
  void validate() const;
};

}  // namespace edgecore
