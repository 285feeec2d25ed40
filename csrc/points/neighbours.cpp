#include "points/neighbours.hpp"

#include "math/normal.hpp"
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr int kLargestBlock = 128;
constexpr double kMemory = 200;      // samples
constexpr double kCoincidences = 3;  // that any two points are likely to have
constexpr double kLeastMiss = 0.01;  // of the variance, however good the fit
constexpr double kTiny = 1e-200;

int block_size(int points) {
  const int largest = std::clamp(
      static_cast<int>(learning_tuning().most_pairs) / std::max(points, 1), 1, kLargestBlock);
  const int blocks = std::max((points + largest - 1) / largest, 1);
  return std::max((points + blocks - 1) / blocks, 1);
}

}  // namespace

void Regression::add(double x, double y, double weight) {
  count = std::clamp(count + weight, weight, kMemory);
  const double rate = weight / count;
  const double x_step = x - x_mean;
  const double y_step = y - y_mean;
  x_mean += rate * x_step;
  y_mean += rate * y_step;
  x_variance = (1 - rate) * (x_variance + rate * square(x_step));
  y_variance = (1 - rate) * (y_variance + rate * square(y_step));
  covariance = (1 - rate) * (covariance + rate * x_step * y_step);
  square_products = (1 - rate) * (square_products + rate * square(x_step * y_step));
}

double Regression::explained_share() const {
  return std::min(square(covariance) / (std::abs(x_variance * y_variance) + kTiny), 1.0);
}

double Regression::weight() const {
  const double explained = explained_share();
  // Over `square_products`, this is the number of samples that the fit rests on.
  const double support = std::abs(count) * square(covariance);
  const double trust = support / (support + kCoincidences * std::abs(square_products) + kTiny);
  return square(explained * square(trust)) / (1 + kLeastMiss - explained);
}

Neighbours::Neighbours(int points)
    : block_(block_size(points)), pairs_(block_ > 1 ? points * block_ : 0) {}

[[gnu::flatten]] void Neighbours::add(int point, const Recent& before, bool is_reset,
                                      std::span<Past> pasts) {
  Recent& own = pasts[point].recent;
  own.hints = {};
  const bool is_anew = own.readings <= before.readings;
  const bool is_usual = before.readings > 0 && own.slot > before.slot && !is_reset && !is_anew &&
                        own.has_leapt == 0 && before.has_leapt == 0;
  if (pairs_.empty()) {
    return;
  }
  const int first = point / block_ * block_;
  const int end = std::min(first + block_, size_of(pasts));
  // On a large site these are far apart, and have left the cache since they were last used.
  for (int other = first; other < end; ++other) {
    __builtin_prefetch(&pasts[other].recent.value);
    __builtin_prefetch(&pasts[other].recent.hints.level);
    for (const Pair* each : {&pair(point, other), &pair(other, point)}) {
      for (const void* part : std::initializer_list<const void*>{
               &each->changes, &each->levels, &each->speeds, &each->seen_change}) {
        __builtin_prefetch(part);
      }
    }
  }
  for (int other = first; other < end; ++other) {
    Recent& neighbour = pasts[other].recent;
    if (other == point || neighbour.readings <= 0 || neighbour.has_leapt > 0) {
      continue;
    }
    Pair& forth = pair(point, other);
    Pair& back = pair(other, point);
    if (is_anew) {
      forth = back = {};
    } else if (is_usual) {
      learn(before, own, neighbour, forth);
      tell(before, own, neighbour, back);
    }
    forth.seen_change = 0;
    own.hints.speed.add(forth.speeds.at(neighbour.value), forth.speeds.weight());
  }
}

void Neighbours::learn(const Recent& before, const Recent& point, const Recent& neighbour,
                       Pair& pair) {
  const double gap = point.slot - before.slot;
  const double change = point.value - before.value;
  if (const double covered = (neighbour.slot - before.slot) / gap; covered > 0) {
    pair.changes.add(pair.seen_change, change, std::min(covered, 1.0));
  }
  pair.levels.add(neighbour.value, point.value, 2 / (2 + std::abs(point.slot - neighbour.slot)));
  pair.speeds.add(neighbour.value, std::abs(change) / std::sqrt(gap), 1);
}

// A neighbour has the more say, the more of the time since the point's reading it has seen.
void Neighbours::tell(const Recent& before, const Recent& neighbour, Recent& point, Pair& pair) {
  Hints& hints = point.hints;
  const double change = neighbour.value - before.value;
  hints.speed.total += pair.speeds.weight() * pair.speeds.slope() * change;
  const double seen = neighbour.slot - point.slot;
  if (seen <= 0) {
    return;
  }
  const double seen_before = std::max(before.slot - point.slot, 0.0);
  const double weight = pair.changes.weight();
  const auto vote = [&](double slots) {
    const double expected = pair.changes.slope() * pair.seen_change;
    hints.change.add(expected, weight * slots);
    hints.change_size.add(std::abs(expected), weight * slots);
  };
  vote(-seen_before);
  pair.seen_change += change * (seen - seen_before) / (neighbour.slot - before.slot);
  vote(seen);

  const Regression& levels = pair.levels;
  const double say = levels.weight() * seen * square(seen);
  hints.level.add(levels.at(neighbour.value) - point.value, say);
  hints.level_miss.add(std::abs(levels.y_variance) * (1 - levels.explained_share()), say);
}

}  // namespace edgecore
