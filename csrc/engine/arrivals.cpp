#include "engine/arrivals.hpp"

#include <algorithm>
#include <cmath>

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kPriorPeriod = 8;
constexpr double kQuietPeriods = 5;  // missed in a row by a periodic client
constexpr double kQuietGaps = 12;    // a memoryless client waits this long once in 160,000 times
constexpr double kLargestJitter = 0.25;  // of the period
constexpr double kRegularShare = 0.7;    // of gaps one period long; memoryless arrivals give 0.35
constexpr int kPhaseArrivals = 6;

}  // namespace

void Arrivals::add(std::int64_t slot) {
  if (count_ > 0 && slot <= slots_[count_ - 1]) {
    return;
  }
  if (pattern(slot) == Pattern::kQuiet) {
    count_ = 0;  // a client that returns may keep other hours
  }
  if (count_ == kRemembered) {
    std::shift_left(slots_.begin(), slots_.end(), 1);
    --count_;
  }
  slots_[count_++] = slot;
  if (count_ > 1) {
    fit();
  }
}

void Arrivals::fit() {
  const int gaps = count_ - 1;
  const auto gap = [&](int i) { return static_cast<double>(slots_[i + 1] - slots_[i]); };
  std::array<double, kRemembered> sorted{};
  for (int i = 0; i < gaps; ++i) {
    sorted[i] = gap(i);
  }
  std::nth_element(sorted.begin(), sorted.begin() + gaps / 2, sorted.begin() + gaps);
  const double typical = sorted[gaps / 2];

  // A gap spans a whole number of periods, which allows for missed and for extra queries.
  double periods = 0;
  int single = 0;
  for (int i = 0; i < gaps; ++i) {
    periods += std::round(gap(i) / typical);
    single += static_cast<int>(std::round(gap(i) / typical) == 1);
  }
  const auto span = static_cast<double>(slots_[gaps] - slots_[0]);
  period_ = span / periods;
  double squares = 0;
  for (int i = 0; i < gaps; ++i) {
    squares += square(std::remainder(gap(i), period_));
  }
  jitter_ = std::sqrt(squares / (2 * gaps));  // a gap holds the jitter of two arrivals
  regular_ = gaps > 1 && single >= kRegularShare * gaps && jitter_ <= kLargestJitter * period_;
  if (!regular_) {
    period_ = span / gaps;
    return;
  }
  const int recent = std::min(count_, kPhaseArrivals);
  lateness_ = 0;
  for (int i = count_ - recent; i < count_; ++i) {
    lateness_ += std::remainder(static_cast<double>(slots_[gaps] - slots_[i]), period_) / recent;
  }
}

Pattern Arrivals::pattern(std::int64_t now) const {
  if (count_ < 2) {
    return Pattern::kUnknown;
  }
  const double patience = (regular_ ? kQuietPeriods : kQuietGaps) * period_;
  if (static_cast<double>(silence(now)) > std::max(patience, 2 * kPriorPeriod)) {
    return Pattern::kQuiet;
  }
  return regular_ ? Pattern::kPeriodic : Pattern::kRandom;
}

double Arrivals::period(std::int64_t now) const {
  return count_ < 2 ? std::max(kPriorPeriod, static_cast<double>(silence(now))) : period_;
}

double Arrivals::next_centre(std::int64_t now) const {
  const double centre = period_ - lateness_ - static_cast<double>(silence(now));
  const double grace = std::min(0.5 + 2.5 * jitter_, period_ / 2);
  return centre + period_ * std::max(0.0, std::ceil((-grace - centre) / period_));
}

}  // namespace edgecore
