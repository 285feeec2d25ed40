#include "learn/trust.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kFirstLength = 3;  // so that a few lucky readings earn little
constexpr double kHeadStartShare = 0.3;
constexpr double kLargestSquare = 10;  // over the mean one, so that one jump does not decide
constexpr double kMemory = 600;        // readings
constexpr double kFullTrust = 0.7;

// A share near either end is taken for that end, since the fit is noisy and a mix costs time.
double rounded(double share, double low, double high) {
  return std::clamp((share - low) / (high - low), 0.0, 1.0);
}

}  // namespace

void Trust::Fit::add(double error, double move, double rate) {
  gain += error * move - rate * gain;
  length += move * move - rate * length;
}

Trust::Trust(int kinds, bool has_given, bool has_head_start)
    : has_given_(has_given), scales_(kinds) {
  learned_.length = kFirstLength;
  learned_.gain = has_head_start ? kHeadStartShare * learned_.length : 0;
  modelled_.gain = has_given || has_head_start ? 1 : 0;
}

void Trust::add(int kind, const Predictions& predictions, double value) {
  const double mixed =
      predictions.given + learned_share() * (predictions.learned - predictions.given);
  const double worst =
      std::max({square(value - predictions.given), square(value - predictions.learned),
                square(value - predictions.last)});
  if (!std::isfinite(worst + mixed)) {
    return;
  }
  Scale& scale = scales_[kind];
  scale.readings = std::min(scale.readings + 1, 200.0);
  scale.mean_square += (worst - scale.mean_square) / scale.readings;
  if (!(scale.mean_square > 0)) {
    return;
  }
  const double unit = 1 / std::sqrt(std::max(scale.mean_square, worst / kLargestSquare));
  const double rate = 1 / kMemory;
  learned_.add(unit * (value - predictions.given), unit * (predictions.learned - predictions.given),
               rate);
  const double answered = mixed + fallback_share() * (predictions.last - mixed);
  modelled_.add(unit * (value - predictions.last), unit * (mixed - predictions.last), rate);
  errors_ += square(unit * (value - answered)) - rate * errors_;
  last_errors_ += square(unit * (value - predictions.last)) - rate * last_errors_;
}

double Trust::learned_share() const {
  return has_given_ ? rounded(learned_.gain / std::max(learned_.length, 1e-9), 0.15, 0.85) : 1;
}

double Trust::fallback_share() const {
  return 1 - rounded(modelled_.gain / std::max(modelled_.length, 1e-9), 0, kFullTrust);
}

void Trust::archive(const Archive& archive, const Archive& kinds) {
  archive.number("learned_gain", learned_.gain);
  archive.number("learned_length", learned_.length);
  archive.number("modelled_gain", modelled_.gain);
  archive.number("modelled_length", modelled_.length);
  archive.number("errors", errors_);
  archive.number("last_errors", last_errors_);
  kinds.column("error_scale", scales_, &Scale::mean_square);
  kinds.column("error_readings", scales_, &Scale::readings);
}

}  // namespace edgecore
