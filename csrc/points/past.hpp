// A point's own past and that of its kind, and the shifts from its last reading that they suggest.
//
// Nothing here depends on the network, so it can be trained on any engine's readings. The shipped
// network was trained on these very sums: to change one, raise kPointFeatureVersion.
#pragma once

#include <array>
#include <cstdint>

#include "model/range.hpp"
#include "points/habits.hpp"

namespace edgecore {

// What the filter believes of a point, in the reading's units.
struct FilterView {
  bool is_known = false;
  double value = 0;
  double deviation = 0;
  double lead = 0;         // of the value over its kind's mean, where that is near
  float shared_share = 0;  // of its variance
  float correlation = 0;   // of its error with those of the others of its kind, on average
};

// A slot, and its share of the day.
struct Instant {
  std::int64_t slot = 0;
  double phase = 0;
};

enum Shift : std::uint8_t {
  kToFilter,
  kAlongLastSlope,
  kAlongMeanSlope,
  kToRecentMean,
  kToLastingMean,
  kByOwnDay,
  kToOwnDay,
  kByKindDay,
  kByPeers,
  kByCommonLevel,
  kToEarlierValue,  // the one before its last change
  kByNeighbours,
  kToNeighbours,
  kAgainstLead,  // the filter takes like points to differ more than they do
  kShifts,
};
using ByShift = std::array<double, kShifts>;

struct WeightedMean {
  void add(double value, double say) {
    total += say * value;
    weight += say;
  }
  [[nodiscard]] double mean() const { return weight > 1e-9 ? total / weight : 0; }

  double total = 0;
  double weight = 0;
};

// What a point's neighbours expect of it. points/neighbours.hpp gathers them.
struct Hints {
  WeightedMean change;  // since its last reading, from their changes
  WeightedMean change_size;
  WeightedMean level;       // the same, from their values
  WeightedMean level_miss;  // the variance of that
  WeightedMean speed;
};

// Snapshots store these two as rows of numbers, so the fields must keep their order.
struct Recent {
  static constexpr int kChanges = 4;

  double readings = 0;
  double value = 0;
  double slot = 0;
  double phase = 0;
  double is_standing = 0;  // 1 if the value holds until the next reading
  double has_leapt = 0;    // 1 if it is far from all others, and has not been learned from
  double leap = 0;         // the last such value
  double leaps = 0;
  std::array<double, kChanges> changes{};  // the latest first
  std::array<double, kChanges> gaps{};     // in slots
  double mean_gap = 0;
  double moves = 0;                // the readings that differed from the one before
  std::array<double, 3> speeds{};  // of those, over the root of their gaps, at three memories
  double square_speed = 0;
  double peak_speed = 0;
  double unchanged = 0;   // the share of the readings
  double repeats = 0;     // of the last value
  double moved_slot = 0;  // in which that value was first read
  double earlier_value = 0;
  double persistence = 0;  // 1 if each move has the direction of the one before, -1 if none has
  ByShift gains{};         // how much nearer each shift came than the last reading, from -1 to 1
  double quick_filter_gain = 0;
  double filter_miss = 0;  // the logarithm of its errors over its deviations
  double new_lows = 0;     // the share of the readings
  double new_highs = 0;
  double peer_readings = 0;  // these four are the kind's, at the last reading
  double peer_activity = 0;
  double peer_height = 0;
  double peer_level = 0;
  Hints hints;
};

// Of all points of one kind. A height is a distance from a point's mean in its deviations, and an
// activity is the logarithm of a change over the point's usual one.
struct Peers {
  double readings = 0;
  double slot = 0;
  double level = 0;  // moves as all of them do, in their own unit
  double total_activity = 0;
  double activity = 0;  // these four are of the last slot or two
  double height = 0;
  double on_floor = 0;
  double residual = 0;        // the filter's error, squashed
  double round_activity = 0;  // of about the last round of polls
  double usual_activity = 0;
  double filter_miss = 0;
  double residual_echo = 0;  // how each residual goes with those of other points just before
  double height_echo = 0;
  double lead_overlap = 0;  // over `lead_length`, how the filter's errors go with its leads
  double lead_length = 0;
  ByShift overlaps{};  // over `lengths`, the weight that would have suited each shift
  ByShift lengths{};
  KindReach reach;
  DayTable<48> heights;
  DayTable<48> activities;
  DayTable<48> on_floors;
};

struct Past {
  // The size of the point's changes over `age` slots. The network works in multiples of it.
  [[nodiscard]] double scale(double age) const;
  [[nodiscard]] double age(Instant now) const {
    return static_cast<double>(now.slot) - recent.slot;
  }
  [[nodiscard]] ByShift shifts(const Peers& peers, const FilterView& filter, Instant now,
                               Range bounds) const;

  // `peer_rate` is what one reading counts for among the kind's latest.
  void add(double value, Instant now, const FilterView& filter, Nature declared, Peers& peers,
           double peer_rate);
  // The readings since `began` were lies, and the point was at `before` then. Returns the nearest
  // value to that which the point can have had.
  double take_back(double before, std::int64_t began);

  Habits habits;
  Recent recent;

 private:
  [[nodiscard]] bool is_leap(double value, Instant now) const;
  void start_anew(double value);
  void learn(double value, Instant now, const FilterView& filter, Nature declared, Peers& peers,
             double peer_rate);
};

}  // namespace edgecore
