#include "schedule/list_features.hpp"

#include <numeric>

namespace edgecore {
namespace {

constexpr double kTiny = 1e-300;

// From all numbers to those between -1 and 1. `half` gives a half.
double squashed(double value, double half) {
  return std::isfinite(value) ? value / (std::abs(value) + half) : 0;
}

// The parts of a device's score, before its yield.
struct Parts {
  double now = 0;  // for queries in this slot
  double later = 0;
  double extremes = 0;
  double counts = 0;
};

Parts parts_of(const Situation& now, const Planner& planner, int device) {
  Parts parts;
  for (int c = 0; c < size_of(planner.clients()); ++c) {
    const ClientValues& client = planner.clients()[c];
    const Query& query = now.setup.clients[c].query;
    for (int look = 0; look < kLooks; ++look) {
      const double gain = client.weights[look] * client.values[look][device];
      (client.looks[look].wait == 0 ? parts.now : parts.later) += gain;
      parts.extremes += query.is_extreme() ? gain : 0;
      parts.counts += query.kind == QueryKind::kCount ? gain : 0;
    }
  }
  return parts;
}

// How a device's sensor stands to the query that gains most from it. All are in its deviations, and
// a positive number is towards the value at which it would change the answer.
struct Standing {
  double distance = 0;  // to that value
  double is_beyond = 0;
  double expected_move = 0;  // since its last reading
  double last_surprise = 0;
  double deviation = 0;  // over its usual change from one reading to the next
};

// The last value of the best other member.
double rival(const Situation& now, const Query& query, int sensor, double sign) {
  double best = -kEndless;
  for (const int member : query.members) {
    if (member != sensor && member < now.model.sensors() && now.last_values[member].readings > 0) {
      best = std::max(best, sign * now.last_values[member].value);
    }
  }
  return sign * best;
}

Standing standing_of(const Situation& now, const Query* query, int sensor) {
  const LastValue& last = now.last_values[sensor];
  if (last.readings <= 0) {
    return {};
  }
  const Expectation expected = now.model.unknown.contains(sensor)
                                   ? now.last_values.expect(now.model, sensor, now.belief.slot)
                                   : now.estimator.filter->expect(now.model, now.belief, sensor);
  const Warp& warp = now.model.sensor_warp(sensor);
  const double value = warp.inverse(expected.mean);
  const double deviation = std::sqrt(expected.variance) / warp.slope(value) + kTiny;
  Standing standing{.deviation = deviation / (std::sqrt(last.mean_square_change) + kTiny)};
  if (query == nullptr || (!query->is_extreme() && query->kind != QueryKind::kCount)) {
    return standing;
  }
  double bar =
      std::abs(value - query->low) < std::abs(value - query->high) ? query->low : query->high;
  bool is_beyond = (query->low <= value && value <= query->high) != query->is_chance;
  if (query->is_extreme()) {
    const double sign = query->kind == QueryKind::kMax ? 1 : -1;
    bar = rival(now, *query, sensor, sign);
    is_beyond = sign * value > sign * bar;
  }
  const double towards = bar > value ? 1 : -1;
  standing.distance = std::min(std::abs(bar - value) / deviation, 1e6);
  standing.is_beyond = static_cast<double>(is_beyond);
  standing.expected_move = towards * (value - last.value) / deviation;
  standing.last_surprise = towards * last.surprise;
  return standing;
}

// The device's first sensor that the query covers.
int sensor_for(const Situation& now, const Query* query, int device) {
  const std::span<const int> sensors = now.model.devices.sensors_of(device);
  const auto found = std::ranges::find_if(sensors, [&](int sensor) {
    return query != nullptr && std::ranges::binary_search(query->members, sensor);
  });
  return found != sensors.end() ? *found : sensors[0];
}

int soonest_wait(const Planner& planner) {
  int wait = 1000;
  for (const ClientValues& client : planner.clients()) {
    wait = client.weights[0] > 0 ? std::min(wait, client.looks[0].wait) : wait;
  }
  return wait;
}

}  // namespace

void write_list_features(const Situation& now, const Planner& planner, float* out) {
  const Schedule& schedule = now.schedule;
  const ShortList& list = schedule.short_list;
  const double best = schedule.scores[list.devices[0]] + kTiny;
  const double average =
      std::reduce(schedule.scores.begin(), schedule.scores.end()) / size_of(schedule.scores);
  const double round = schedule.health.round_slots();
  const int wait = soonest_wait(planner);
  for (int place = 0; place < ShortList::kSize; ++place) {
    const int device = list.devices[std::min(place, list.size - 1)];
    const int client = schedule.top_clients[device];
    const Query* query = client >= 0 ? &now.setup.clients[client].query : nullptr;
    const int sensor = sensor_for(now, query, device);
    const LastValue& last = now.last_values[sensor];
    const double share = schedule.scores[device] / best;
    const double yield = planner.yields()[device];
    const double own = schedule.scores[device] + kTiny;
    const auto age =
        static_cast<double>(now.belief.slot - schedule.health.device(device).last_poll);
    const Parts parts = parts_of(now, planner, device);
    const Standing standing = standing_of(now, query, sensor);
    const std::array<double, kListRowSize> row{share,
                                               std::sqrt(std::sqrt(share)),
                                               yield * parts.now / best,
                                               yield * parts.later / best,
                                               share - yield * (parts.now + parts.later) / best,
                                               yield * parts.extremes / own,
                                               yield * parts.counts / own,
                                               squashed(age, round),
                                               squashed(age, 4),
                                               squashed(age, 2 * last.mean_gap + 1),
                                               squashed(standing.distance, 2),
                                               standing.is_beyond,
                                               squashed(standing.expected_move, 1),
                                               squashed(standing.last_surprise, 2),
                                               squashed(standing.deviation, 1),
                                               squashed(std::abs(last.surprise), 2),
                                               squashed(last.mean_square_surprise, 1),
                                               squashed(last.readings, 20),
                                               schedule.health.delivery(device),
                                               static_cast<double>(wait == 0),
                                               1 - squashed(wait, 2),
                                               squashed(round, 16),
                                               std::sqrt(std::min(average / best, 1.0)),
                                               now.fallback_share};
    out = std::ranges::transform(row, out, [](double feature) {
            return static_cast<float>(std::isnan(feature) ? 0 : std::clamp(feature, -1.0, 1.0));
          }).out;
  }
}

}  // namespace edgecore
