#include "points/features.hpp"

#include "math/quick.hpp"

namespace edgecore {
namespace {

class RowWriter {
 public:
  RowWriter(float* out, double scale) : out_(out), per_scale_(1 / scale) {}

  void plain(double value) {
    // NaN becomes the lowest.
    *out_++ = value > -kLargestFeature
                  ? static_cast<float>(std::min<double>(value, kLargestFeature))
                  : -kLargestFeature;
  }
  void flag(bool value) { plain(value ? 1 : 0); }
  void ratio(double value) { plain(rough_log(value) / 2); }
  void count(double value) { plain(rough_log(1 + value) / 2 - 2); }
  // These two are in the point's units.
  void size(double value) { plain(rough_log(value * per_scale_) / 3); }
  void shift(double value) { plain(rough_signed_log(4 * value * per_scale_) / 2); }

 private:
  float* out_;
  double per_scale_;
};

void write_recent(const Recent& recent, double age, Instant now, RowWriter& row) {
  const double root_age = std::sqrt(age);
  row.count(age);
  row.ratio(age / std::max(recent.mean_gap, 1.0));
  row.count(recent.readings);
  row.count(recent.moves);
  for (int i = 0; i < Recent::kChanges; ++i) {
    row.shift(recent.changes[i] * root_age / std::sqrt(std::max(recent.gaps[i], 1.0)));
  }
  row.ratio(std::max(recent.gaps[0], 1.0) / age);
  row.ratio(std::max(recent.gaps[1], 1.0) / age);
  row.size(recent.speeds[0] * root_age);
  row.size(recent.speeds[2] * root_age);
  row.size(std::sqrt(recent.square_speed * age));
  row.size(recent.peak_speed * root_age);
  row.ratio((recent.unchanged + 0.01) / (1.01 - recent.unchanged));
  row.count(recent.repeats);
  row.ratio((static_cast<double>(now.slot) - recent.moved_slot) / age);
  row.plain(3 * recent.persistence);
  row.plain(4 * recent.new_lows);
  row.plain(4 * recent.new_highs);
}

void write_habits(const Habits& habits, double last, const Prospect& prospect, RowWriter& row) {
  const Nature nature = prospect.nature;
  row.size(prospect.bounds.high - last);
  row.size(last - prospect.bounds.low);
  row.ratio((habits.highest - habits.mean) / (habits.mean - habits.lowest + 1e-200));
  row.flag(nature == Nature::kCounter);
  row.flag(nature == Nature::kState);
  row.size(std::max(habits.highest - last, 0.0));
  row.size(std::max(last - habits.lowest, 0.0));
  row.count(habits.readings);
  row.count(habits.floor_arrivals);
  row.count(habits.ceiling_arrivals);
  row.size(habits.deviation());
  row.size(habits.smallest_change);
  row.size(std::abs(last));
}

void write_filter(const FilterView& filter, const Recent& recent, RowWriter& row) {
  row.flag(filter.is_known);
  row.size(filter.deviation);
  row.plain(3 * filter.shared_share);
  row.plain(4 * filter.correlation);
  row.plain(recent.filter_miss);
  row.plain(5 * recent.quick_filter_gain);
}

void write_peers(const Peers& peers, const Recent& recent, Instant now, RowWriter& row) {
  const double usual = peers.usual_activity;
  const double since = peers.readings - recent.peer_readings;
  row.plain((peers.total_activity - recent.peer_activity - since * usual) / (since + 2));
  row.plain(peers.activity - usual);
  row.plain(2 * (peers.round_activity - usual));
  row.ratio(0.02 + peers.reach.low.surge * 8);
  row.ratio(0.02 + peers.reach.high.surge * 8);
  row.plain(peers.activities.at(now.phase, usual) - peers.activities.at(recent.phase, usual));
  row.plain(3 * peers.on_floor);
  row.plain(3 * peers.on_floors.at(now.phase, 0));
  row.plain(4 * peers.residual);
  row.plain(peers.filter_miss);
  row.plain(40 * peers.residual_echo);
  row.plain(3 * peers.height_echo);
  row.plain(8 * peers.lead_overlap / (peers.lead_length + 0.02));
  row.count(static_cast<double>(now.slot) - peers.slot);
}

void write_hints(const Hints& hints, double age, RowWriter& row) {
  const auto say = [&](double weight) { row.ratio(0.01 + std::max(weight, 0.0)); };
  say(hints.change.weight / age);
  say(hints.level.weight / (age * age * age));
  say(hints.speed.weight);
  row.size(std::max(hints.change_size.mean(), 0.0));
  row.size(std::sqrt(std::max(hints.level_miss.mean(), 0.0)));
  row.size(std::max(hints.speed.mean(), 0.0) * std::sqrt(age));
}

}  // namespace

void write_point_features(const Past& past, const Peers& peers, const FilterView& filter,
                          const Prospect& prospect, Instant now, float* out) {
  RowWriter row(out, prospect.scale);
  write_recent(past.recent, std::max(past.age(now), 1.0), now, row);
  write_habits(past.habits, past.recent.value, prospect, row);
  write_filter(filter, past.recent, row);
  write_peers(peers, past.recent, now, row);
  write_hints(past.recent.hints, std::max(past.age(now), 1.0), row);
  for (int i = 0; i < kShifts; ++i) {
    row.shift(prospect.shifts[i]);
    row.plain(6 * past.recent.gains[i]);
    row.plain(2 * peers.overlaps[i] / (peers.lengths[i] + 0.01));
  }
}

}  // namespace edgecore
