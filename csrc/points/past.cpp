#include "points/past.hpp"

#include <numeric>

#include "math/matrix.hpp"
#include "math/normal.hpp"
#include "math/quick.hpp"

namespace edgecore {
namespace {

// In readings.
constexpr std::array<double, 3> kSpeedMemories{2, 8, 64};
constexpr double kQuickMemory = 3;
constexpr double kOwnMemory = 24;
constexpr double kKindMemory = 300;

constexpr double kFirstScale = 0.02;  // of the reading, for a point that has not moved yet
// A leap ends so far outside all that the point has read, in widths of that and in usual changes.
constexpr double kLeapWidths = 1.5;
constexpr double kLeapScales = 8;

constexpr double kCollapse = 1e-4;    // of the usual change, three times in a row
constexpr double kLongestShift = 64;  // in usual changes; the features tell none longer apart
constexpr double kLevelGain = 1.4;
constexpr double kTiny = 1e-200;

void follow(double& mean, double sample, double count, double memory) {
  mean += (sample - mean) / std::clamp(count, 1.0, memory);
}

double squashed(double value, double size) { return value / (std::abs(value) + size + kTiny); }

// A change from one reading to the next, and what was expected of it.
struct Change {
  double size;
  double gap;
  double scale;
  ByShift shifts;
};

void add_to_recent(const Change& change, const FilterView& filter, Recent& recent) {
  const double count = recent.readings;
  const auto gain = [&](double shift) {
    const double missed = std::abs(change.size - shift);
    return (std::abs(change.size) - missed) / (std::abs(change.size) + missed + change.scale / 2);
  };
  for (int i = 0; i < kShifts; ++i) {
    follow(recent.gains[i], gain(change.shifts[i]), count + 2, kOwnMemory);
  }
  follow(recent.quick_filter_gain, gain(change.shifts[kToFilter]), kQuickMemory, kQuickMemory);
  if (filter.is_known) {
    const double miss =
        std::abs(change.size - change.shifts[kToFilter]) / (filter.deviation + kTiny);
    follow(recent.filter_miss, rough_log(0.05 + std::min(miss, 100.0)), count, kOwnMemory / 2);
  }
  follow(recent.mean_gap, change.gap, count, kOwnMemory / 2);
  follow(recent.unchanged, static_cast<double>(change.size == 0), count, kOwnMemory * 2);
  if (change.size != 0) {
    const double speed = std::abs(change.size) / std::sqrt(change.gap);
    ++recent.moves;
    for (int i = 0; i < size_of(kSpeedMemories); ++i) {
      follow(recent.speeds[i], speed, recent.moves, kSpeedMemories[i]);
    }
    follow(recent.square_speed, square(speed), recent.moves, kSpeedMemories.back());
    recent.peak_speed = std::max(speed, recent.peak_speed * (1 - 1 / kOwnMemory));
    const bool goes_on = (change.size > 0) == (recent.value > recent.earlier_value);
    follow(recent.persistence, goes_on ? 1 : -1, recent.moves + 2, kOwnMemory);
  }
  std::shift_right(recent.changes.begin(), recent.changes.end(), 1);
  std::shift_right(recent.gaps.begin(), recent.gaps.end(), 1);
  recent.changes[0] = change.size;
  recent.gaps[0] = change.gap;
}

void add_to_peers(const Change& change, const Past& past, const FilterView& filter, Instant now,
                  double rate, Peers& peers) {
  const double count = ++peers.readings;
  for (int i = 0; i < kShifts; ++i) {
    const double size = square(change.scale) + (square(change.size) + square(change.shifts[i])) / 4;
    follow(peers.overlaps[i], change.size * change.shifts[i] / (size + kTiny), count, kKindMemory);
    follow(peers.lengths[i], square(change.shifts[i]) / (size + kTiny), count, kKindMemory);
  }
  const Habits& habits = past.habits;
  const double value = past.recent.value + change.size;
  const double activity = rough_log(0.125 + std::min(std::abs(change.size) / change.scale, 64.0));
  const double height = std::clamp((value - habits.mean) / (habits.deviation() + kTiny), -4., 4.);
  const auto on_floor = static_cast<double>(value <= habits.lowest);
  const double error = change.size - change.shifts[kToFilter];
  const double residual = squashed(error, filter.is_known ? filter.deviation : change.scale);
  follow(peers.residual_echo, residual * peers.residual, count, kKindMemory);
  follow(peers.height_echo, height * peers.height, count, kKindMemory);
  follow(peers.usual_activity, activity, count, kKindMemory);
  if (filter.is_known) {
    const double miss = std::min(std::abs(error) / (filter.deviation + kTiny), 100.0);
    const double lead = filter.lead / (filter.deviation + kTiny);
    follow(peers.lead_overlap, residual * lead, count, kKindMemory);
    follow(peers.lead_length, square(lead), count, kKindMemory);
    follow(peers.filter_miss, rough_log(0.05 + miss), count, kKindMemory / 8);
  }
  peers.level +=
      std::min(kLevelGain * rate, 0.7) * (past.recent.peer_level + change.size - peers.level);
  peers.total_activity += activity;
  peers.activity += rate * (activity - peers.activity) / 2;
  peers.round_activity += rate * (activity - peers.round_activity) / 12;
  peers.height += rate * (height - peers.height);
  peers.on_floor += rate * (on_floor - peers.on_floor);
  peers.residual += rate * (residual - peers.residual);
  peers.heights.add(now.phase, height);
  peers.activities.add(now.phase, activity);
  peers.on_floors.add(now.phase, on_floor);
  peers.slot = static_cast<double>(now.slot);
}

}  // namespace

double Past::scale(double age) const {
  const double speed = std::max(recent.speeds[1], recent.speeds[2] / 32);
  const double size = recent.value != 0 ? std::abs(recent.value) : 1;
  return std::max(speed > 0 ? speed * std::sqrt(std::max(age, 1.0)) : kFirstScale * size, 1e-100);
}

ByShift Past::shifts(const Peers& peers, const FilterView& filter, Instant now,
                     Range bounds) const {
  const double waited = age(now);
  const auto along = [&](double change, double gap) {
    return gap > 0 ? change * std::min(waited / gap, 2.0) : 0;
  };
  const auto& [first, second, third, fourth] = recent.changes;
  const double day = habits.profile.at(now.phase, habits.mean);
  const double deviation = habits.deviation();
  ByShift found{};
  found[kToFilter] = filter.is_known ? filter.value - recent.value : 0;
  found[kAlongLastSlope] = along(first, recent.gaps[0]);
  found[kAlongMeanSlope] =
      along(first + second + third + fourth, std::reduce(recent.gaps.begin(), recent.gaps.end()));
  found[kToRecentMean] = -(4 * first + 3 * second + 2 * third + fourth) / 5;
  found[kToLastingMean] = habits.mean - recent.value;
  found[kByOwnDay] = day - habits.profile.at(recent.phase, habits.mean);
  found[kToOwnDay] = day - recent.value;
  found[kByKindDay] =
      deviation * (peers.heights.at(now.phase, 0) - peers.heights.at(recent.phase, 0));
  found[kByPeers] = deviation * (peers.height - recent.peer_height);
  found[kByCommonLevel] = peers.level - recent.peer_level;
  found[kToEarlierValue] = recent.earlier_value - recent.value;
  found[kByNeighbours] = recent.hints.change.mean();
  found[kToNeighbours] = recent.hints.level.mean();
  found[kAgainstLead] = -filter.lead;
  const double longest = recent.has_leapt > 0 ? 0 : kLongestShift * scale(waited);
  const double least = std::max(-longest, bounds.low - recent.value);
  const double most = std::min(longest, bounds.high - recent.value);
  for (double& shift : found) {
    shift = std::min(std::max(shift, least), most);
  }
  return found;
}

// One visit to a value may be a glitch. A second shows that the point does go there.
bool Past::is_leap(double value, Instant now) const {
  if (value == recent.leap && recent.leaps > 0) {
    return recent.has_leapt > 0;
  }
  const double outside = std::max(habits.lowest - value, value - habits.highest);
  return recent.has_leapt == 0 && !habits.has_codes() && recent.moves > 0 &&
         outside > kLeapWidths * (habits.highest - habits.lowest) &&
         outside > kLeapScales * scale(age(now));
}

// Its old level and pace say nothing of the new ones. What it has read still bounds it.
void Past::start_anew(double value) {
  habits.mean = value;
  habits.variance = habits.smallest_change = 0;
  habits.profile = {};
  recent = {.readings = 1,
            .value = recent.value,
            .slot = recent.slot,
            .phase = recent.phase,
            .moved_slot = recent.slot,
            .earlier_value = recent.value,
            .peer_readings = recent.peer_readings,
            .peer_activity = recent.peer_activity,
            .peer_height = recent.peer_height,
            .peer_level = recent.peer_level};
}

void Past::learn(double value, Instant now, const FilterView& filter, Nature declared, Peers& peers,
                 double peer_rate) {
  const Nature nature = habits.nature(declared);
  const bool is_first = recent.readings <= 0;
  const bool is_reset = nature == Nature::kCounter && value < recent.value;
  const bool is_back =
      recent.has_leapt > 0 && std::abs(value - habits.mean) < std::abs(value - recent.value);
  const auto is_tiny = [&](double change) {
    return change != 0 && std::abs(change) < kCollapse * recent.speeds[1];
  };
  const bool has_collapsed =
      is_tiny(value - recent.value) && is_tiny(recent.changes[0]) && is_tiny(recent.changes[1]);
  if (has_collapsed || (recent.has_leapt > 0 && !is_back)) {
    start_anew(value);
  }
  if (!is_first && !is_reset && !is_back && age(now) > 0) {
    const Range bounds = habits.bounds(recent.value, nature, peers.reach);
    const Change change{value - recent.value, age(now), scale(age(now)),
                        shifts(peers, filter, now, bounds)};
    add_to_peers(change, *this, filter, now, peer_rate, peers);
    add_to_recent(change, filter, recent);
    follow(recent.new_lows, static_cast<double>(value < habits.lowest), kSpeedMemories[1],
           kSpeedMemories[1]);
    follow(recent.new_highs, static_cast<double>(value > habits.highest), kSpeedMemories[1],
           kSpeedMemories[1]);
  }
  const double earlier = is_first || is_back ? value : recent.value;
  const double width = nature == Nature::kCounter ? 0 : habits.highest - habits.lowest;
  peers.reach.low.add(-earlier, -value, -habits.lowest, width, peer_rate);
  peers.reach.high.add(earlier, value, habits.highest, width, peer_rate);
  habits.add(earlier, value, now.phase, declared);
  if (is_reset) {
    habits.mean = value;
    habits.profile = {};
  }
}

void Past::add(double value, Instant now, const FilterView& filter, Nature declared, Peers& peers,
               double peer_rate) {
  const bool is_first = recent.readings <= 0;
  const bool leaps = !is_first && habits.nature(declared) == Nature::kLevel && is_leap(value, now);
  const double moves = habits.moves + static_cast<double>(!is_first && value != recent.value);
  if (leaps) {
    recent.leap = value;
    ++recent.leaps;
  } else {
    learn(value, now, filter, declared, peers, peer_rate);
  }
  habits.moves = moves;  // a leap and its return are moves too
  const bool is_far = leaps || recent.has_leapt > 0 ||
                      (value < recent.value && habits.nature(declared) == Nature::kCounter);
  recent.has_leapt = static_cast<double>(leaps);
  recent.is_standing = 0;
  if (!is_first && value == recent.value) {
    ++recent.repeats;
  } else {
    recent.earlier_value = is_first || is_far ? value : recent.value;
    recent.repeats = 0;
    recent.moved_slot = static_cast<double>(now.slot);
  }
  ++recent.readings;
  recent.value = value;
  recent.slot = static_cast<double>(now.slot);
  recent.phase = now.phase;
  recent.peer_readings = peers.readings;
  recent.peer_activity = peers.total_activity;
  recent.peer_height = peers.height;
  recent.peer_level = peers.level;
}

double Past::take_back(double before, std::int64_t began) {
  before = std::min(std::max(before, habits.lowest), habits.highest);
  recent.value = recent.earlier_value = before;
  recent.slot = recent.moved_slot = static_cast<double>(began);
  recent.repeats = recent.has_leapt = 0;
  recent.changes = {};
  return before;
}

}  // namespace edgecore
