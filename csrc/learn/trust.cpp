#include "learn/trust.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kFirstLength = 3;  // so that a few lucky readings earn little
constexpr double kHeadStartShare = 0.3;
constexpr double kLargestSquare = 10;  // over the mean one, so that one jump does not decide
constexpr double kMemory = 600;        // readings

}  // namespace

Trust::Trust(int kinds, bool has_given, bool has_head_start)
    : has_given_(has_given),
      gain_(has_head_start ? kHeadStartShare * kFirstLength : 0),
      length_(kFirstLength),
      scales_(kinds) {}

void Trust::add(int kind, double given, double learned, double value) {
  const double worst = std::max(square(value - given), square(value - learned));
  if (!std::isfinite(worst)) {
    return;
  }
  Scale& scale = scales_[kind];
  scale.readings = std::min(scale.readings + 1, 200.0);
  scale.mean_square += (worst - scale.mean_square) / scale.readings;
  if (const double size = std::max(scale.mean_square, worst / kLargestSquare); size > 0) {
    gain_ += (value - given) * (learned - given) / size - gain_ / kMemory;
    length_ += square(learned - given) / size - length_ / kMemory;
  }
}

double Trust::learned_share() const {
  return has_given_ ? std::clamp(gain_ / std::max(length_, 1e-9), 0.0, 1.0) : 1;
}

void Trust::archive(const Archive& archive, const Archive& kinds) {
  archive.number("learned_gain", gain_);
  archive.number("learned_length", length_);
  kinds.column("error_scale", scales_, &Scale::mean_square);
  kinds.column("error_readings", scales_, &Scale::readings);
}

}  // namespace edgecore
