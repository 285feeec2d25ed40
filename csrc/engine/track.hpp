// Everything that changes as a site runs. The engine's other members are settings or workspace,
// so one engine can serve many episodes by swapping their tracks in and out.
#pragma once

#include <cstdint>
#include <vector>

#include "engine/timing.hpp"
#include "engine/watch.hpp"
#include "filter/kalman.hpp"
#include "math/random.hpp"
#include "queries/query.hpp"

namespace edgecore {

struct Client {
  Query query;
  Timing timing;
  double weight = 1;
  double tolerance = -1;  // the interval half-width that is good enough; negative for none
};

struct SensorRecord {
  std::int64_t last_reading = -1;  // the slot of the last one that was used
  std::int64_t last_poll = -1;
  std::int64_t rests_until = 0;
  int losses = 0;  // in a row
  double delivery = 1;
  bool available = true;
  bool requested = false;
  bool taken = false;  // planned or read in this slot
};

// Why a sensor was chosen. A value from 0 up is the client that gains most.
enum Reason : std::int8_t { kByPolicy = -1, kByAgeCap = -2, kByRecheck = -3, kByRequest = -4 };

struct Track {
  Track(const Model& model, const std::vector<Client>& clients);

  std::int64_t slot = -1;
  double time = 0;  // Unix seconds
  Belief belief;
  std::vector<SensorRecord> sensors;
  std::vector<TimingBelief> timings;
  Watch watch;
  Random random;
  int cursor = 0;     // of round robin
  double credit = 0;  // what is left of the polling allowance; below 0 after a costly poll

  // This slot's choices.
  std::vector<int> plan;
  int planned = 0;
  int reason = kByPolicy;
  std::vector<double> scores;           // the planner's, which settle a network's ties
  std::vector<int> beneficiaries;       // the client that gains most from each sensor
  Matrix<double> unplanned_covariance;  // put aside while the plan assumes its own readings
  bool assuming = false;
};

inline Track::Track(const Model& model, const std::vector<Client>& clients)
    : time(-model.step),
      belief{model.mean, model.covariance},
      sensors(model.sensors()),
      watch(model.sensors()),
      plan(model.sensors()),
      scores(model.sensors()),
      beneficiaries(model.sensors(), kByPolicy),
      unplanned_covariance(model.covariance) {
  for (int n = 0; n < model.sensors(); ++n) {
    sensors[n].delivery = 1 - model.loss[n];
  }
  for (const Client& client : clients) {
    timings.emplace_back(client.timing);
  }
}

}  // namespace edgecore
