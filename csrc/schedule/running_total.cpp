#include "schedule/running_total.hpp"

#include <algorithm>
#include <cmath>

#include "points/habits.hpp"

namespace edgecore {
namespace {

constexpr double kLeap = 4;           // times its fastest rise
constexpr double kFading = 0.999;     // of the fastest rise, with each rise
constexpr double kNearlyFull = 0.95;  // of a register, from where a restart may be a roll-over
constexpr double kSettledRises = 8;   // after which its pace is known
constexpr double kDeepDip = 10;       // times what it has climbed since

// The next value at which a register overflows: one of decimal digits or of bits, with its decimal
// point anywhere.
double capacity_above(double value) {
  double least = HUGE_VAL;
  for (const double size : {1.0, 0x1p16, 0x1p31, 0x1p32}) {
    least = std::min(least, size * std::pow(10.0, std::floor(std::log10(value / size)) + 1));
  }
  return least;
}

}  // namespace

void RunningTotal::add(double at, double value) {
  const double seconds = std::max(at - time, 0.0);
  const bool is_leap = value - last > kLeap * fastest * seconds;
  if (++readings <= 1) {
    mark = value;
  } else if (has_returned(value, is_leap)) {
    total = former_total + value - former_mark;
    fastest = former_fastest;
    mark = value;
    has_former = 0;
  } else if (value > mark) {
    rise(value, seconds, is_leap);
  } else if (Habits::is_reset(last, value)) {
    restart(value, fastest * seconds);
  } else if (value < mark) {
    dip(value);
  }
  time = at;
  last = value;
}

// From a spike, or from a spell of zeros such as an inverter sends at night.
bool RunningTotal::has_returned(double value, bool is_leap) const {
  return has_former > 0 && value >= former_mark && (former_mark < mark ? value < mark : is_leap) &&
         value - former_mark < std::abs(value - last) / 2;
}

void RunningTotal::keep_former() {
  has_former = 1;
  former_mark = mark;
  former_total = total;
  former_fastest = fastest;
}

void RunningTotal::rise(double value, double seconds, bool is_leap) {
  if (value >= former_mark) {
    has_former = 0;
  }
  if (is_leap && has_former <= 0 && mark > 0 && rises >= kSettledRises) {
    keep_former();
  }
  fastest = std::max(kFading * fastest, seconds > 0 ? (value - mark) / seconds : 0);
  total += value - mark;
  mark = value;
  ++rises;
}

// `reach` is what it may have risen since the last reading.
void RunningTotal::restart(double value, double reach) {
  if (has_former <= 0 || former_mark < 2 * mark) {  // a flicker among zeros must not replace it
    keep_former();
  }
  const double capacity = capacity_above(mark);
  const bool has_rolled = mark >= kNearlyFull * capacity && capacity - mark <= 2 * reach;
  const double before = has_rolled ? capacity - mark : 0;
  total += before + value;
  doubt += std::max(reach, before);
  mark = value;
}

// A dip counts for nothing, nor does the way back. One that goes on counting far below its mark is
// another meter.
void RunningTotal::dip(double value) {
  if (last >= mark || value < dip_start) {
    dip_start = value;
    dip_rises = 0;
  } else if (value > last && ++dip_rises >= kSettledRises &&
             mark - value > kDeepDip * (value - dip_start)) {
    keep_former();
    total += value - dip_start;
    doubt += value - dip_start;  // it may belong to an earlier period
    mark = value;
  }
}

}  // namespace edgecore
