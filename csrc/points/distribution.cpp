#include "points/distribution.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

// The score at which the knots pass `value`. `above` is the first knot that has. A value that
// several knots share ends somewhere before the next knot, so it is given half of the way there.
double crossing(const Knots& knots, const double* above, double value) {
  const int knot = static_cast<int>(above - knots.data());
  if (knot == 0 || knot == kKnots) {
    return knot == 0 ? -Distribution::kNever : Distribution::kNever;
  }
  const double least = knot + 1 < kKnots && knots[knot + 1] == *above ? 0.5 : 0;
  const double most = knot > 1 && knots[knot - 2] == knots[knot - 1] ? 0.5 : 1;
  return knot_score(knot) -
         kKnotSpacing * std::clamp((*above - value) / (*above - knots[knot - 1]), least, most);
}

}  // namespace

void Distribution::take_moments() {
  double shift = 0;
  double squares = 0;
  for (int k = 0; k < kMiddleKnot; ++k) {
    const double below = knots[k] - median();
    const double above = knots[kKnots - 1 - k] - median();
    shift += kKnotWeights[k] * (below + above);
    squares += kKnotWeights[k] * (square(below) + square(above));
  }
  mean = std::min(std::max(median() + shift, knots.front()), knots.back());
  variance = std::max(squares - square(shift), 0.0);
}

Range Distribution::scores_within(Range range) const {
  if (step > 0) {
    constexpr double kRounding = 1e-3;  // of a step
    range = {last + step * (std::ceil((range.low - last) / step - kRounding) - 0.5),
             last + step * (std::floor((range.high - last) / step + kRounding) + 0.5)};
  }
  const double* first = knots.data();
  const double* end = first + kKnots;
  return {crossing(knots, std::lower_bound(first, end, range.low), range.low),
          crossing(knots, std::upper_bound(first, end, range.high), range.high)};
}

double Distribution::mean_distance(double from) const {
  double sum = 0;
  for (int k = 0; k < kKnots; ++k) {
    sum += kKnotWeights[k] * std::abs(knots[k] - from);
  }
  return sum;
}

Distribution Distribution::converted(double factor, double offset) const {
  Distribution other = *this;
  for (double& knot : other.knots) {
    knot = factor * knot + offset;
  }
  other.last = factor * last + offset;
  other.mean = factor * mean + offset;
  other.step *= factor;
  other.variance *= square(factor);
  return other;
}

}  // namespace edgecore
