#include "schedule/within.hpp"

#include <utility>

#include "math/normal.hpp"
#include "points/outlook.hpp"

namespace edgecore {
namespace {

// No leeway excuses an answer that is more likely outside than inside.
constexpr double kHighestRisk = 0.5;

double point_risk(const Outlook& points, int n, double within, int wait) {
  const Past& past = points.past(n);
  if (past.recent.readings <= 0) {
    return 1;
  }
  // The distributions are for now. Until the query, the errors grow as a random walk's do.
  const double age = std::max(past.age(points.now()), 1.0);
  const double reach = within * std::sqrt(age / (age + wait));
  const Distribution& point = points[n];
  const double shown = point.shown(points.nearest_possible(n, point.median()));
  const Range scores = point.scores_within({shown - reach, shown + reach});
  return 1 - std::max(normal_cdf(scores.high) - normal_cdf(scores.low), 0.0);
}

// Whether a poll can tell anything of it. If not, health has its device probed.
bool can_be_read(const Situation& now, int sensor) {
  const Health& health = now.schedule.health;
  return health.presences()[sensor] > 0 && !health.sensor(sensor).dead &&
         now.setup.options.devices[now.model.devices.device_of(sensor)].pollable;
}

// Only what one answer could use outlasts a reading, so a calm night does not excuse the next day.
double leeway_of(const Situation& now, const Leeway& leeway, int point) {
  if (leeway.points.empty()) {
    return 0;
  }
  const bool was_read = now.last_values[point].slot > leeway.slot ||
                        now.schedule.turns[now.model.devices.device_of(point)].taken;
  return was_read ? std::min(leeway.points[point], kHighestRisk) : leeway.points[point];
}

}  // namespace

void Within::write_risks(const Situation& now, PollBatch& batch, const Client& client, int wait) {
  if (const Outlook* points = now.conditions.points) {
    for (const int n : client.query.members) {
      const bool is_planned =
          now.schedule.turns[now.model.devices.device_of(n)].taken && can_be_read(now, n);
      risks_[n] = is_planned ? 0 : point_risk(*points, n, client.withins[n], wait);
    }
    return;
  }
  batch.poll_values(now).deviations(client.query, wait, risks_.data());
  for (const int n : client.query.members) {
    const double deviation = risks_[n] * now.style.widening_of(client.query);
    risks_[n] = deviation > 0 ? 2 * normal_cdf(-client.withins[n] / deviation) : 0;
  }
}

bool Within::call_for_polls(const Situation& now, PollBatch& batch, int client, int wait) {
  const Client& asking = now.setup.clients[client];
  const Options& options = now.setup.options;
  Schedule& schedule = now.schedule;
  write_risks(now, batch, asking, wait);
  const double allowed = 1 - options.confidence;
  std::ranges::fill(device_risks_, 0.0);
  bool needs_others = false;  // a point's own reading is not enough, or it has none
  for (const int n : asking.query.members) {
    const double leeway = leeway_of(now, schedule.leeways[client], n);
    if (risks_[n] <= std::min(allowed + leeway, std::max(allowed, kHighestRisk))) {
      continue;
    }
    if (!options.reads_quantities) {
      needs_others = true;
    } else if (can_be_read(now, n)) {
      const int device = now.model.devices.device_of(n);
      device_risks_[device] = std::max(device_risks_[device], risks_[n]);
      needs_others = needs_others || (wait == 0 && schedule.turns[device].taken);
    }
  }
  if (release_devices(now, wait)) {
    return true;
  }
  if (needs_others) {
    std::ranges::fill(schedule.can_wait, 0);
  }
  return needs_others;
}

// The later a point is read, the less it can stray before the query. So only those go now that the
// later slots have no room for, and the steadiest go first.
bool Within::release_devices(const Situation& now, int wait) {
  const Options& options = now.setup.options;
  const Allowance& allowance = now.schedule.allowance;
  int count = 0;
  for (int link = 0; link < size_of(excesses_); ++link) {
    excesses_[link] = -allowance.pools()[link].rate * wait;
  }
  for (int d = 0; d < size_of(device_risks_); ++d) {
    if (device_risks_[d] > 0 && now.schedule.is_eligible(now.setup, d, now.belief.slot)) {
      order_[count++] = d;
      excesses_[options.devices[d].link] += allowance.cost(d);
    }
  }
  if (std::ranges::max(excesses_) <= 0) {
    return false;
  }
  std::ranges::sort(std::span(order_).first(count), {},
                    [&](int d) { return std::pair(device_risks_[d], d); });
  for (const int d : std::span(order_).first(count)) {
    if (double& excess = excesses_[options.devices[d].link]; excess > 0) {
      now.schedule.can_wait[d] = 0;
      excess -= allowance.cost(d);
    }
  }
  return true;
}

void Within::count_answer(const Situation& now, PollBatch& batch, int client) {
  const Client& asking = now.setup.clients[client];
  Leeway& leeway = now.schedule.leeways[client];
  if (leeway.points.empty() || leeway.slot == now.belief.slot) {
    return;
  }
  write_risks(now, batch, asking, 0);
  for (const int n : asking.query.members) {
    const double kept = leeway_of(now, leeway, n);
    leeway.points[n] = std::max(kept + 1 - now.setup.options.confidence - risks_[n], 0.0);
  }
  leeway.slot = now.belief.slot;
}

}  // namespace edgecore
