// What all of a point's readings say of the values that it can have. None of it depends on the
// length of a slot, so a fitted model can hold it.
#pragma once

#include <array>

#include "model/range.hpp"
#include "points/day_table.hpp"
#include "points/nature.hpp"

namespace edgecore {

// How far the points of one kind go, at one end of their range. At the low end all signs are
// changed.
struct KindEnd {
  // `own` is the point's own furthest reading before this one, and `width` that of its range.
  void add(double earlier, double value, double own, double width, double rate);

  double furthest = -1e100;  // of all their readings
  double stride = 0;         // by which that has lately been passed
  double surge = 0;  // how far the last few readings went past their own points', in their widths
};

struct KindReach {
  KindEnd low;
  KindEnd high;
};

// Models and snapshots store this as a row of numbers, so the fields must keep their order.
struct Habits {
  static constexpr int kMostCodes = 8;

  // `earlier` is the reading before, or the same value for the first.
  void add(double earlier, double value, double phase, Nature declared);

  [[nodiscard]] Nature nature(Nature declared) const;
  // All that the point can be after it has read `last`.
  [[nodiscard]] Range bounds(double last, Nature nature, const KindReach& kind) const;
  // The smallest change, if every change is a multiple of it; otherwise 0.
  [[nodiscard]] double step() const {
    const bool is_shown = readings > 12 || smallest_change == std::round(smallest_change);
    return is_shown && step_misses < 0.1 ? smallest_change : 0;
  }
  [[nodiscard]] bool has_codes() const { return code_count >= 1 && code_count <= kMostCodes; }
  [[nodiscard]] double nearest_code(double value) const;
  [[nodiscard]] double deviation() const { return std::sqrt(std::max(variance, 0.0)); }
  // Whether a counter that falls like this has started again.
  static bool is_reset(double earlier, double value) { return value >= 0 && value < earlier / 2; }

  double readings = 0;
  double lowest = 0;
  double highest = 0;
  double floor_arrivals = 0;  // how often it has come back to exactly its lowest
  double ceiling_arrivals = 0;
  double code_count = 0;  // of different values; it stops at one more than `codes` holds
  std::array<double, kMostCodes> codes{};
  double novelty = 0;  // the share of the last few readings that it had never had before
  double moves = 0;    // the readings that differed from the one before
  double rises = 0;    // since the last fall that was no reset
  double resets = 0;   // in the same time
  double falls = 0;
  double smallest_change = 0;
  double step_misses = 0;  // the share of the changes that were no multiple of it
  double mean = 0;
  double variance = 0;
  DayTable<24> profile;
};

inline constexpr int kHabitNumbers = 71;
static_assert(sizeof(Habits) == kHabitNumbers * sizeof(double));

}  // namespace edgecore
