#include "points/features.hpp"

namespace edgecore {
namespace {

constexpr int kCurveParts = 5;
constexpr int kRowsToALine = padded<float>(1);  // after so many rows, one begins a line again

// A row first holds each feature's argument. One kernel then bends those of all points.
class ArgumentWriter {
 public:
  ArgumentWriter(double scale, float* out) : next_(out), per_scale_(1 / scale) {}

  void plain(double value) { *next_++ = static_cast<float>(value); }
  void ratio(double value) { plain(value); }
  void count(double value) { plain(value); }
  // These two are in the point's units.
  void size(double value) { plain(value * per_scale_); }
  void shift(double value) { plain(4 * value * per_scale_); }

 private:
  float* next_;
  double per_scale_;
};

// Goes through the same features, and notes how each is bent.
class CurveWriter {
 public:
  explicit CurveWriter(Matrix<float>& curves) : curves_(curves) {}

  void plain(double /*value*/) { add({1, 0, 0, 0, 0}); }
  void ratio(double /*value*/) { add({0, 0.5F, 0, 0, 0}); }
  void count(double /*value*/) { add({0, 0.5F, 0, 1, -2}); }
  void size(double /*value*/) { add({0, 1.0F / 3, 0, 0, 0}); }
  void shift(double /*value*/) { add({0, 0, 0.5F, 1, 0}); }

 private:
  // In the order of the fields of Curves.
  void add(std::array<float, kCurveParts> parts) {
    for (int part = 0; part < kCurveParts; ++part) {
      curves_[part][next_] = parts[part];
    }
    ++next_;
  }

  Matrix<float>& curves_;
  int next_ = 0;
};

double odds(double share) { return (share + 0.01) / (1.01 - share); }

void write_recent(const Recent& recent, double age, Instant now, auto& row) {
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
  row.ratio(odds(recent.unchanged));
  row.count(recent.repeats);
  row.ratio((static_cast<double>(now.slot) - recent.moved_slot) / age);
  row.plain(3 * recent.persistence);
  row.plain(4 * recent.new_lows);
  row.plain(4 * recent.new_highs);
}

void write_habits(const Habits& habits, double last, const Prospect& prospect, auto& row) {
  const Nature nature = prospect.nature;
  row.size(prospect.bounds.high - last);
  row.size(last - prospect.bounds.low);
  row.ratio((habits.highest - habits.mean) / (habits.mean - habits.lowest + 1e-200));
  row.plain(static_cast<double>(nature == Nature::kCounter));
  row.plain(static_cast<double>(nature == Nature::kState));
  row.size(std::max(habits.highest - last, 0.0));
  row.size(std::max(last - habits.lowest, 0.0));
  row.count(habits.readings);
  row.count(habits.floor_arrivals);
  row.count(habits.ceiling_arrivals);
  row.size(habits.deviation());
  row.size(habits.smallest_change);
  row.size(std::abs(last));
}

void write_filter(const FilterView& filter, const Recent& recent, auto& row) {
  row.plain(static_cast<double>(filter.is_known));
  row.size(filter.deviation);
  row.plain(3 * filter.shared_share);
  row.plain(4 * filter.correlation);
  row.plain(recent.filter_miss);
  row.plain(5 * recent.quick_filter_gain);
}

void write_peers(const Peers& peers, const KindView& kind, const Recent& recent, Instant now,
                 auto& row) {
  const double usual = peers.usual_activity;
  const double since = peers.readings - recent.peer_readings;
  row.plain((peers.total_activity - recent.peer_activity - since * usual) / (since + 2));
  row.plain(peers.activity - usual);
  row.plain(2 * (peers.round_activity - usual));
  row.ratio(0.02 + peers.reach.low.surge * 8);
  row.ratio(0.02 + peers.reach.high.surge * 8);
  row.plain(kind.usual_activity - peers.activities.at(recent.phase, usual));
  row.ratio(kind.floor_odds);
  row.ratio(kind.usual_floor_odds);
  row.plain(4 * peers.residual);
  row.plain(peers.filter_miss);
  row.plain(40 * peers.residual_echo);
  row.plain(3 * peers.height_echo);
  row.plain(8 * kind.lead_weight);
  row.count(static_cast<double>(now.slot) - peers.slot);
}

void write_hints(const Hints& hints, double age, auto& row) {
  const auto say = [&](double weight) { row.ratio(0.01 + std::max(weight, 0.0)); };
  say(hints.change.weight / age);
  say(hints.level.weight / (age * age * age));
  say(hints.speed.weight);
  row.size(std::max(hints.change_size.mean(), 0.0));
  row.size(std::sqrt(std::max(hints.level_miss.mean(), 0.0)));
  row.size(std::max(hints.speed.mean(), 0.0) * std::sqrt(age));
}

void write_row(const Past& past, const Peers& peers, const KindView& kind, const FilterView& filter,
               const Prospect& prospect, Instant now, auto& row) {
  write_recent(past.recent, std::max(past.age(now), 1.0), now, row);
  write_habits(past.habits, past.recent.value, prospect, row);
  write_filter(filter, past.recent, row);
  write_peers(peers, kind, past.recent, now, row);
  write_hints(past.recent.hints, std::max(past.age(now), 1.0), row);
  for (int i = 0; i < kShifts; ++i) {
    row.shift(prospect.shifts[i]);
    row.plain(6 * past.recent.gains[i]);
    row.plain(2 * kind.shift_weights[i]);
  }
}

}  // namespace

KindView::KindView(const Peers& peers, Instant now)
    : usual_activity(peers.activities.at(now.phase, peers.usual_activity)),
      floor_odds(odds(peers.on_floor)),
      usual_floor_odds(odds(peers.on_floors.at(now.phase, peers.on_floor))),
      lead_weight(peers.lead_overlap / (peers.lead_length + 0.02)) {
  for (int i = 0; i < kShifts; ++i) {
    shift_weights[i] = peers.overlaps[i] / (peers.lengths[i] + 0.01);
  }
}

PointFeatures::PointFeatures(int points)
    : values_(points * kPointFeatures), curves_(kCurveParts, kRowsToALine * kPointFeatures) {
  CurveWriter writer(curves_);
  for (int row = 0; row < kRowsToALine; ++row) {
    write_row({}, {}, {}, {}, {}, {}, writer);
  }
}

[[gnu::flatten]] void PointFeatures::write(int point, const Past& past, const Peers& peers,
                                           const KindView& kind, const FilterView& filter,
                                           const Prospect& prospect, Instant now) {
  ArgumentWriter row(prospect.scale, &values_[point * kPointFeatures]);
  write_row(past, peers, kind, filter, prospect, now, row);
}

void PointFeatures::clear(int point) {
  std::fill_n(&values_[point * kPointFeatures], kPointFeatures, 0.0F);
}

void PointFeatures::finish() {
  kernels().bend_features(values_.data(), values_.size(),
                          {curves_[0], curves_[1], curves_[2], curves_[3], curves_[4],
                           curves_.columns(), kLargestFeature});
}

}  // namespace edgecore
