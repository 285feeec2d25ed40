#include "points/habits.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kMemory = 1000;        // readings, for the mean and the variance
constexpr double kNoveltyMemory = 4;    // so that three new values in a row are most of them
constexpr double kCounterRises = 8;     // to be told for a counter, and again for each reset
constexpr double kForgivenRises = 500;  // after so many, an old fall was a glitch
constexpr double kLimitArrivals = 3;    // on an extreme, which make it a floor or a ceiling
constexpr double kReach = 0.25;         // beyond any other extreme, in widths of the range
constexpr double kYoungReach = 2;       // the same, shared out over its moves
constexpr double kStrides = 2;          // beyond all that the kind has read
constexpr double kSurgeReach = 3;
constexpr double kLargestSurge = 4;
constexpr double kFirstWidth = 0.2;  // of the first reading's size

void add_extreme(double sign, double earlier, double value, double& extreme, double& arrivals) {
  if (sign * value > sign * extreme) {
    extreme = value;
    arrivals = 1;
  } else if (value == extreme) {
    arrivals += static_cast<double>(value != earlier);
  }
}

}  // namespace

void KindEnd::add(double earlier, double value, double own, double width, double rate) {
  // A point that joins at another level has not moved there.
  if (value >= furthest && value != earlier) {
    stride = std::max(stride / 2, value - std::max(furthest, earlier));
  }
  furthest = std::max(furthest, value);
  const double passed = width > 0 ? std::clamp((value - own) / width, 0.0, kLargestSurge) : 0;
  surge += rate * (passed - surge) / 3;
}

void Habits::add(double earlier, double value, double phase, Nature declared) {
  if (++readings <= 1) {
    lowest = highest = value;
  }
  add_extreme(-1, earlier, value, lowest, floor_arrivals);
  add_extreme(1, earlier, value, highest, ceiling_arrivals);
  const bool is_new = code_count < 1 || (has_codes() && nearest_code(value) != value);
  novelty += (static_cast<double>(is_new) - novelty) / kNoveltyMemory;
  moves += static_cast<double>(value != earlier);
  if (is_new) {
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
    const double before = smallest_change > 0 ? smallest_change : change;
    smallest_change = std::min(before, change);
    const double multiple = std::max(before, change) / smallest_change;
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
  if (has_codes() && (is_switch || (readings >= 2 * code_count + 4 && novelty < 0.5))) {
    return Nature::kState;
  }
  const bool counts =
      rises >= kCounterRises * (1 + resets) && (falls == 0 || rises >= kForgivenRises);
  return counts && !has_codes() ? Nature::kCounter : Nature::kLevel;
}

Range Habits::bounds(double last, Nature nature, const KindReach& kind) const {
  const Range read{std::min(lowest, last), std::max(highest, last)};
  if (nature == Nature::kState) {
    return read;
  }
  const double count = 1 + std::max(moves, 0.0);  // repeats say nothing of how far it can go
  const double width =
      std::max(highest - lowest, kFirstWidth * std::abs(last) / square(std::max(readings, 1.0)));
  const double young = width * kYoungReach / count;
  if (nature == Nature::kCounter) {
    return {last, read.high + kReach * width + young};
  }
  // Upwards, or with all signs changed.
  const auto beyond = [&](double end, double usual, double arrivals, const KindEnd& others) {
    const double own =
        arrivals < kLimitArrivals ? std::min(kReach * width, end - usual) + young : 0;
    const double with_others = std::min(end + kSurgeReach * others.surge * width, others.furthest);
    const double of_kind = others.furthest + kStrides * others.stride + young / count;
    return std::max({end, std::min(end + own, of_kind), with_others});
  };
  Range range{-beyond(-read.low, -mean, floor_arrivals, kind.low),
              beyond(read.high, mean, ceiling_arrivals, kind.high)};
  range.low = read.low >= 0 ? std::max(range.low, 0.0) : range.low;
  range.high = read.high < 0 ? std::min(range.high, 0.0) : range.high;
  return range;
}

double Habits::nearest_code(double value) const {
  return *std::ranges::min_element(codes.begin(), codes.begin() + static_cast<int>(code_count), {},
                                   [&](double code) { return std::abs(code - value); });
}

}  // namespace edgecore
