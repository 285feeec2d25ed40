#include "points/features.hpp"

#include "math/quick.hpp"

namespace edgecore {
namespace {

// Each feature is a multiple of a logarithm, plus an offset. They are worked out together at the
// end, which the vector units do several times as fast.
class RowWriter {
 public:
  explicit RowWriter(double scale) : per_scale_(1 / scale) {}

  void plain(double value) { add(1, 0, static_cast<float>(value)); }
  void flag(bool value) { plain(value ? 1 : 0); }
  void ratio(double value) { add(value, 0.5F, 0); }
  void odds(double share) { ratio((share + 0.01) / (1.01 - share)); }
  void count(double value) { add(1 + value, 0.5F, -2); }
  // These two are in the point's units.
  void size(double value) { add(value * per_scale_, 1.0F / 3, 0); }
  void shift(double value) {
    add(1 + 4 * std::abs(value) * per_scale_, std::copysign(0.5F, static_cast<float>(value)), 0);
  }

  void finish(float* out) const {
    for (int i = 0; i < kPointFeatures; ++i) {
      const float value = gains_[i] * rough_log_of_float(arguments_[i]) + offsets_[i];
      // NaN becomes the lowest.
      out[i] = std::min(value > -kLargestFeature ? value : -kLargestFeature, kLargestFeature);
    }
  }

 private:
  void add(double argument, float gain, float offset) {
    arguments_[next_] = static_cast<float>(argument);
    gains_[next_] = gain;
    offsets_[next_++] = offset;
  }

  std::array<float, kPointFeatures> arguments_;
  std::array<float, kPointFeatures> gains_;
  std::array<float, kPointFeatures> offsets_;
  int next_ = 0;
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
  row.odds(recent.unchanged);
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
  row.odds(peers.on_floor);
  row.odds(peers.on_floors.at(now.phase, peers.on_floor));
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

[[gnu::flatten]] void write_point_features(const Past& past, const Peers& peers,
                                           const FilterView& filter, const Prospect& prospect,
                                           Instant now, float* out) {
  RowWriter row(prospect.scale);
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
  row.finish(out);
}

}  // namespace edgecore
