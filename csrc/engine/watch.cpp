#include "engine/watch.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kMonitorRate = 0.02;  // of `surprise`, where the intervals do not follow it
constexpr double kLastingRate = 0.002;
constexpr double kLargestSurprise = 16;  // over the running mean, so that one glitch counts little
constexpr double kRefitSurprise = 4;
constexpr double kLargestNoiseScale = 1e4;
constexpr int kRechecks = 3;
constexpr int kMostWildReadings = 3;

void blend(double& mean, double sample, double rate) {
  mean += rate * (std::min(sample, kLargestSurprise * std::max(mean, 1.0)) - mean);
}

}  // namespace

Verdict Watch::judge(const Tuning& tuning, int sensor, const Expectation& expected,
                     double innovation, bool gated) {
  const double shock =
      expected.variance > 0 ? noise_scale(tuning) * square(innovation) / expected.variance : 0;
  const bool wild = gated && tuning.outlier_gate > 0 &&
                    shock > square(tuning.outlier_gate) * std::max(surprise, 1.0);
  Suspect& suspect = suspects_[sensor];
  if (wild) {
    const bool repeats = suspect.wild_readings > 0 &&
                         std::abs(innovation - suspect.innovation) < std::abs(innovation) / 2;
    if (!repeats && suspect.wild_readings + 1 < kMostWildReadings) {
      suspect = {innovation, suspect.wild_readings + 1, kRechecks};
      return Verdict::kHold;
    }
  }
  suspect = {};
  blend(surprise, shock, tuning.adaptation > 0 ? tuning.adaptation : kMonitorRate);
  blend(lasting_surprise, shock, kLastingRate);
  return wild ? Verdict::kStep : Verdict::kUse;
}

void Watch::note_loss(int sensor) {
  suspects_[sensor].rechecks_left = std::max(suspects_[sensor].rechecks_left - 1, 0);
}

double Watch::widening(const Tuning& tuning) const {
  return tuning.adaptation > 0 && tuning.least_noise == 0 ? std::sqrt(std::max(surprise, 1.0)) : 1;
}

double Watch::noise_scale(const Tuning& tuning) const {
  const bool follows = tuning.adaptation > 0 && tuning.least_noise > 0;
  return follows ? std::clamp(surprise, tuning.least_noise, kLargestNoiseScale) : 1;
}

bool Watch::refit_due() const { return lasting_surprise > kRefitSurprise; }

}  // namespace edgecore
