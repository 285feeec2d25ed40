#include "filter/surprise.hpp"

namespace edgecore {
namespace {

constexpr double kMonitorRate = 0.02;  // of the surprise, where the intervals do not follow it
constexpr double kLastingRate = 0.002;
constexpr double kLargestSurprise = 16;  // over the running mean, so that one glitch counts little
constexpr double kRefitSurprise = 4;
constexpr double kLargestNoiseScale = 1e4;

void blend(double& mean, double sample, double rate) {
  mean += rate * (std::min(sample, kLargestSurprise * std::max(mean, 1.0)) - mean);
}

}  // namespace

void Surprise::add(const Tuning& tuning, double reading_surprise) {
  blend(surprise_, reading_surprise, tuning.adaptation > 0 ? tuning.adaptation : kMonitorRate);
  blend(lasting_surprise_, reading_surprise, kLastingRate);
}

double Surprise::widening(const Tuning& tuning) const {
  return tuning.adaptation > 0 && tuning.least_noise == 0 ? std::sqrt(std::max(surprise_, 1.0)) : 1;
}

double Surprise::noise_scale(const Tuning& tuning) const {
  const bool follows = tuning.adaptation > 0 && tuning.least_noise > 0;
  return follows ? std::clamp(surprise_, tuning.least_noise, kLargestNoiseScale) : 1;
}

bool Surprise::refit_due() const { return lasting_surprise_ > kRefitSurprise; }

void Surprise::archive(const Archive& archive) {
  archive.number("surprise", surprise_);
  archive.number("lasting_surprise", lasting_surprise_);
}

}  // namespace edgecore
