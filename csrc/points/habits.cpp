#include "points/habits.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kMemory = 1000;        // readings, for the mean and the variance
constexpr double kCounterRises = 8;     // to be told for a counter, and again for each reset
constexpr double kForgivenRises = 500;  // after so many, an old fall was a glitch
constexpr double kLimitArrivals = 3;    // on an extreme, which make it a floor or a ceiling
constexpr double kReach = 0.25;         // beyond any other extreme, in widths of the range
constexpr double kYoungReach = 2;       // the same, shared out over the readings
constexpr double kFirstWidth = 0.2;     // of the first reading's size

void add_extreme(double sign, double earlier, double value, double& extreme, double& arrivals) {
  if (sign * value > sign * extreme) {
    extreme = value;
    arrivals = 1;
  } else if (value == extreme) {
    arrivals += static_cast<double>(value != earlier);
  }
}

}  // namespace

void Habits::add(double earlier, double value, double phase, Nature declared) {
  if (++readings <= 1) {
    lowest = highest = value;
  }
  add_extreme(-1, earlier, value, lowest, floor_arrivals);
  add_extreme(1, earlier, value, highest, ceiling_arrivals);
  if (code_count < 1 || (has_codes() && nearest_code(value) != value)) {
    const int place = static_cast<int>(std::max(code_count, 0.0));
    code_count = place + 1;
    if (place < kMostCodes) {
      codes[place] = value;
    }
  }
  if (value > earlier) {
    ++rises;
  } else if (value < earlier && (declared == Nature::kCounter || is_reset(earlier, value))) {
    ++resets;
  } else if (value < earlier) {
    ++falls;
    rises = resets = 0;
  }
  if (const double change = std::abs(value - earlier); change > 1e-12 * std::abs(value)) {
    smallest_change = smallest_change > 0 ? std::min(smallest_change, change) : change;
    const double multiple = change / smallest_change;
    const bool misses = std::abs(multiple - std::round(multiple)) > 0.05;
    step_misses += (static_cast<double>(misses) - step_misses) / std::clamp(readings - 1, 1., 16.);
  }
  const double rate = 1 / std::clamp(readings, 1.0, kMemory);
  variance = (1 - rate) * (variance + rate * square(value - mean));
  mean += rate * (value - mean);
  profile.add(phase, value);
}

Nature Habits::nature(Nature declared) const {
  if (declared != Nature::kUntold) {
    return declared;
  }
  const auto is_bit = [](double value) { return value == 0 || value == 1; };
  const bool is_switch = code_count <= 2 && is_bit(lowest) && is_bit(highest);
  if (has_codes() && (is_switch || readings >= 2 * code_count + 4)) {
    return Nature::kState;
  }
  const bool counts =
      rises >= kCounterRises * (1 + resets) && (falls == 0 || rises >= kForgivenRises);
  return counts && !has_codes() ? Nature::kCounter : Nature::kLevel;
}

Range Habits::bounds(double last, Nature nature, Range limits) const {
  Range range{std::min(lowest, last), std::max(highest, last)};
  if (nature == Nature::kState) {
    return range;
  }
  const double count = std::max(readings, 1.0);
  const double width = std::max(highest - lowest, kFirstWidth * std::abs(last) / square(count));
  const double reach = width * (kReach + kYoungReach / count);
  if (nature == Nature::kCounter) {
    return {last, range.high + reach};
  }
  if (floor_arrivals < kLimitArrivals) {
    const double sign_limit = range.low >= 0 ? 0 : limits.low;
    range.low = std::min(range.low, std::max({range.low - reach, limits.low, sign_limit}));
  }
  if (ceiling_arrivals < kLimitArrivals) {
    const double sign_limit = range.high < 0 ? 0 : limits.high;
    range.high = std::max(range.high, std::min({range.high + reach, limits.high, sign_limit}));
  }
  return range;
}

double Habits::nearest_code(double value) const {
  return *std::ranges::min_element(codes.begin(), codes.begin() + static_cast<int>(code_count), {},
                                   [&](double code) { return std::abs(code - value); });
}

}  // namespace edgecore
