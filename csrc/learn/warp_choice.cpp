#include "learn/warp_choice.hpp"

namespace edgecore {
namespace {

constexpr double kMildestBend = 2;  // its scale, over the mean's distance from its origin
constexpr double kBendRatio = 2.5;
constexpr double kBendCost = 0.01;  // in log-likelihood a reading, as is the next
constexpr double kClearGain = 0.03;
constexpr int kMostReadings = 128;
constexpr int kFewestReadings = 12;
constexpr double kMemory = 48;  // sensors
constexpr double kFewestSensors = 12;

// A change, as its two ends and a factor that allows for the time between them.
struct Step {
  double from;
  double to;
  double weight;
};

// The log-likelihood of one change under Laplace's distribution, at its best scale.
double fit(const Warp& warp, std::span<const Step> steps) {
  double sizes = 0;
  double slopes = 0;
  for (const Step& step : steps) {
    sizes += step.weight * std::abs(warp.forward(step.to) - warp.forward(step.from));
    slopes += std::log(warp.slope(step.to));
  }
  return slopes / size_of(steps) - std::log(sizes + 1e-300);
}

}  // namespace

WarpChoice::WarpChoice(int kinds) : records_(kinds), gains_(records_.size() * kCandidates) {}

Warp WarpChoice::candidate(int kind, int index, const Warp& current) const {
  if (index == kCandidates - 1) {
    return current;
  }
  const Record& record = records_[kind];
  double origin = current.ceiling;
  if (index < kBends) {
    origin = std::isfinite(current.floor) || record.lowest < 0 ? current.floor : 0;
  }
  // Above a floor only the mildest bend is tried: a sharper one lets a maximum's errors explode.
  if (!std::isfinite(origin) || (index > 0 && index < kBends)) {
    return {};
  }
  return {origin,
          std::abs(record.mean - origin) * kMildestBend / std::pow(kBendRatio, index % kBends)};
}

void WarpChoice::score(const TrainingData& data, int sensor) {
  const History& history = data.history;
  const auto [first, known] = data.usable(sensor);
  std::array<Step, kMostReadings> steps{};
  int count = 0;
  double mean = 0;
  double lowest = kEndless;
  for (int age = first + 1; age < first + known; age += 1 + known / kMostReadings) {
    const PastReading& later = history.at(sensor, age - 1);
    const PastReading& earlier = history.at(sensor, age);
    if (later.value != earlier.value) {
      const double weight = std::pow(static_cast<double>(later.slot - earlier.slot), -0.35);
      steps[count++] = {earlier.value, later.value, weight};
      mean += (later.value - mean) / count;
      lowest = std::min(lowest, later.value);
    }
  }
  if (count < kFewestReadings) {
    return;
  }
  const int kind = data.model.sensor_kinds[sensor];
  Record& record = records_[kind];
  const double rate = 1 / std::min(++record.sensors, kMemory);
  record.mean += rate * (mean - record.mean);
  record.lowest = std::min(lowest, record.lowest + rate * (lowest - record.lowest));
  const std::span<const Step> changes = std::span(steps).first(count);
  const double plain = fit({}, changes);
  for (int index = 0; index < kCandidates; ++index) {
    double& gain = gains_[kind * kCandidates + index];
    const Warp warp = candidate(kind, index, data.model.warps[kind]);
    gain += rate * (std::clamp(fit(warp, changes) - plain, -1.0, 1.0) - gain);
  }
}

Warp WarpChoice::choose(int kind, const Warp& current) {
  const std::span<double> gains = std::span(gains_).subspan(kind * kCandidates, kCandidates);
  // A sharper bend must earn its place, since its errors grow faster.
  const auto merit = [&](int index) { return gains[index] - kBendCost * (1 + index % kBends); };
  int best = 0;
  for (int index = 1; index < kCandidates - 1; ++index) {
    best = merit(index) > merit(best) ? index : best;
  }
  const double gain = merit(best) > 0 ? gains[best] : 0;
  if (records_[kind].sensors < kFewestSensors || gain < gains.back() + kClearGain) {
    return current;
  }
  gains.back() = gain;
  return gain > 0 ? candidate(kind, best, current) : Warp{};
}

void WarpChoice::archive(const Archive& kinds) {
  kinds.column("warp_sensors", records_, &Record::sensors);
  kinds.column("warp_lowest", records_, &Record::lowest);
  kinds.column("warp_mean", records_, &Record::mean);
  kinds.numbers("warp_gains", gains_);
}

}  // namespace edgecore
