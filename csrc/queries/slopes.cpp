#include "queries/slopes.hpp"

#include <numeric>

#include "math/normal.hpp"
#include "queries/chance.hpp"

namespace edgecore {
namespace {

constexpr int kMostProbed = kTilePairs;       // members of a custom query; it costs their square
constexpr double kProbeDistance = 1.7320508;  // √3 deviations, as in Gauss–Hermite quadrature
constexpr double kTiny = 1e-150;
constexpr double kFar = 1e12;  // in single precision, beyond any chance

// Of the inverse warp.
double growth(const Warp& warp, double warped) {
  return warp.active() ? std::cosh(warp.angle(warped)) : 1;
}

}  // namespace

Slopes::Slopes(const Factors& factors)
    : slopes(factors.sensors()),
      remainders(factors.sensors()),
      frame(factors.rank() + factors.shared()),
      variances(factors.sensors()),
      moves_(factors.sensors()),
      rests_(factors.sensors()),
      centres_(factors.sensors()),
      deviations_(factors.sensors()),
      is_member_(factors.sensors()),
      roots_(factors.sensors()),
      places_(factors.sensors()),
      sharpnesses_(factors.sensors()),
      tails_(kTailRows, factors.sensors()),
      other_tails_(tails_),
      overlaps_(factors.sensors()),
      rows_((2 * kMostProbed + 1) * kMostProbed),
      outputs_(2 * kMostProbed + 1) {}

void Slopes::start(const Query& query, const FactorForecast& forecast) {
  frame.clear();
  is_member_.clear();
  for (const int n : query.members) {
    is_member_[n] = 1;
  }
  for (int n = 0, sensors = variances.size(); n < sensors; ++n) {
    variances[n] = std::max(forecast.shared_variances[n] + forecast.own_variances[n], 1e-20);
    roots_[n] = std::sqrt(static_cast<float>(std::min(variances[n], 1e36)));
    deviations_[n] = std::max(forecast.units[n] * roots_[n], kTiny);
    moves_[n] = rests_[n] = 0;
  }
  power = 2;
}

void Slopes::compute(const Query& query, const Model& model, const FactorForecast& forecast) {
  start(query, forecast);
  if (query.kind == QueryKind::kCount) {
    count(query, model, forecast);
  } else if (query.is_extreme() || query.kind == QueryKind::kQuantile) {
    ranked(query, model, forecast);
  } else if (query.kind == QueryKind::kCustom && size_of(query.members) <= kMostProbed) {
    custom(query, model, forecast);
  } else {
    linear(query, model, forecast);
  }
  narrow();
}

void Slopes::narrow() {
  const int sensors = slopes.size();
  double largest = kTiny;
  for (int n = 0; n < sensors; ++n) {
    largest = std::max(largest, square(moves_[n]) + rests_[n]);
  }
  scale = std::sqrt(largest);
  const double inverse = 1 / scale;
  for (int n = 0; n < sensors; ++n) {
    slopes[n] = static_cast<float>(moves_[n] * inverse) / static_cast<float>(roots_[n]);
    remainders[n] = static_cast<float>(rests_[n] * inverse * inverse);
  }
}

// The mean and the variance. Anything else is taken for the state.
void Slopes::linear(const Query& query, const Model& model, const FactorForecast& forecast) {
  const double size = size_of(query.members);
  double average = 0;
  for (const int n : query.members) {
    const Warp& warp = model.quantity_warp(n);
    centres_[n] = warp.inverse(forecast.means[n]);
    deviations_[n] *= growth(warp, forecast.means[n]);
    average += centres_[n] / size;
  }
  centre = average * size * query.share();
  power = query.kind == QueryKind::kVariance ? 2 : 1;
  for (const int n : query.members) {
    if (query.kind == QueryKind::kMean) {
      moves_[n] = deviations_[n] * query.share();
    } else if (query.kind == QueryKind::kVariance) {
      moves_[n] = 2 * (centres_[n] - average) * deviations_[n] / (size - 1);
      rests_[n] =
          2 * square(square(deviations_[n]) * forecast.own_variances[n] / variances[n] / size);
    } else if (query.is_each) {
      rests_[n] = kMeanAbsoluteNormal * query.conversion(n).factor * deviations_[n] / size;
    } else {
      rests_[n] = square(deviations_[n]) / size;
    }
  }
}

void Slopes::count(const Query& query, const Model& model, const FactorForecast& forecast) {
  power = 3;
  const int sensors = slopes.size();
  Range range;
  for (int kind = -1; const int n : query.members) {
    if (model.quantity_kinds[n] != kind) {
      kind = model.quantity_kinds[n];
      range = model.warped_range(n, {query.low, query.high});
    }
    const double sharpness = 1 / deviations_[n];
    places_[n] =
        static_cast<float>(std::clamp((forecast.means[n] - range.low) * sharpness, -kFar, kFar));
    overlaps_[n] =
        static_cast<float>(std::clamp((forecast.means[n] - range.high) * sharpness, -kFar, kFar));
  }
  std::ranges::fill(sharpnesses_, 1.0F);
  kernels().student_tails(places_.data(), sharpnesses_.data(), 0, sensors, tails_.view());
  kernels().student_tails(overlaps_.data(), sharpnesses_.data(), 0, sensors, other_tails_.view());
  add_multiple(tails_, -1.0F, other_tails_);
  const float* chances = tails_[kTailChance];
  const float* means = tails_[kTailMean];
  for (int n = 0; n < sensors; ++n) {
    moves_[n] = is_member_[n] * means[n];
    rests_[n] = is_member_[n] * std::max(chances[n] * (1 - chances[n]) - means[n] * means[n], 0.0F);
  }
  if (!query.is_chance) {
    return;
  }
  Array<float>& others = overlaps_;
  for (int n = 0; n < sensors; ++n) {
    others[n] = is_member_[n] > 0 ? chances[n] : 1;
  }
  multiply_others(others);
  for (int n = 0; n < sensors; ++n) {
    moves_[n] *= others[n];
    rests_[n] *= square(others[n]);
  }
}

TailSums Slopes::tails_beyond(double bar) {
  const auto place = static_cast<float>(std::clamp((bar - origin_) / unit_, -kFar / 2, kFar / 2));
  return kernels().student_tails(places_.data(), sharpnesses_.data(), place, places_.size(),
                                 tails_.view());
}

// The value that `above` members are expected to lie beyond. `tails_` is left as it is there.
double Slopes::find_bar(double above, double guess) {
  const int sensors = slopes.size();
  const double inverse_unit = 1 / unit_;
  for (int n = 0; n < sensors; ++n) {
    const double place = std::max((centres_[n] - origin_) * inverse_unit, -kFar);
    const auto deviation =
        static_cast<float>(std::clamp(deviations_[n] * inverse_unit, 1 / kFar, kFar));
    places_[n] = static_cast<float>(is_member_[n] > 0 ? place : -kFar);
    sharpnesses_[n] = is_member_[n] > 0 ? 1 / deviation : 1e-6F;
  }
  double low = -std::numeric_limits<double>::infinity();
  double high = -low;
  double bar = guess;
  double stride = unit_;
  for (int round = 0; round < 60; ++round) {
    const TailSums sums = tails_beyond(bar);
    if (std::abs(sums.chance - above) < 0.1 * std::clamp(sums.doubt, 1e-5F, 1.0F)) {
      break;
    }
    (sums.chance > above ? low : high) = bar;
    const double step = std::log(sums.chance / above) * sums.chance / sums.density * unit_;
    if (std::isfinite(high - low)) {
      bar = bar + step > low && bar + step < high ? bar + step : (low + high) / 2;
    } else {
      stride *= 4;
      bar += std::abs(step) < stride ? step : std::copysign(stride, sums.chance - above);
    }
  }
  return bar;
}

// Takes out the shared errors of the members that are likely to decide the answer.
void Slopes::take_frame(const FactorForecast& forecast) {
  const int sensors = slopes.size();
  const float* chances = tails_[kTailChance];
  for (int n = 0; n < sensors; ++n) {
    slopes[n] = static_cast<float>(is_member_[n] * chances[n] * forecast.units[n] / frame_unit);
  }
  kernels().row_dots(forecast.root.read(), slopes.data(), forecast.rank, sensors, frame.data());
  weigh_rows(frame.data(), forecast.root.read(), forecast.rank, sensors, overlaps_.data());
  const double length =
      std::inner_product(frame.data(), frame.data() + forecast.rank, frame.data(), 0.0);
  for (int n = 0; n < sensors; ++n) {
    const double ratio = frame_unit / forecast.units[n];
    const double shared = forecast.shared_variances[n];
    const double apart = shared - 2 * ratio * overlaps_[n] + square(ratio) * length;
    variances[n] = std::max(apart, 1e-4 * shared) + forecast.own_variances[n] + 1e-20;
    roots_[n] = std::sqrt(static_cast<float>(std::min(variances[n], 1e36)));
    deviations_[n] = std::max(forecast.units[n] * roots_[n], kTiny);
  }
}

void Slopes::ranked(const Query& query, const Model& model, const FactorForecast& forecast) {
  const std::span<const int> members = query.members;
  const int size = size_of(members);
  const double sign = query.kind == QueryKind::kMin ? -1 : 1;
  const Warp& first_warp = model.quantity_warp(members[0]);
  if (size == 1) {
    moves_[members[0]] = deviations_[members[0]] * growth(first_warp, forecast.means[members[0]]);
    return;
  }
  const bool shares_warp = model.warps.size() == 1 || std::ranges::all_of(members, [&](int n) {
                             return model.quantity_warp(n) == first_warp;
                           });
  int best = members[0];
  frame_unit = 0;
  for (const int n : members) {
    centres_[n] = sign * forecast.means[n];
    if (!shares_warp) {
      centres_[n] = sign * model.quantity_warp(n).inverse(forecast.means[n]);
      deviations_[n] *= growth(model.quantity_warp(n), forecast.means[n]);
    }
    best = centres_[n] > centres_[best] ? n : best;
    frame_unit = std::max(frame_unit, forecast.units[n]);
  }
  origin_ = centres_[best];
  unit_ = std::max(deviations_[best], 1e-3 * forecast.units[best]);
  const double above = query.is_extreme() ? 1 : (1 - query.level) * (size - 1) + 0.5;
  double bar = find_bar(above, origin_);
  if (!query.is_extreme()) {
    quantile(shares_warp ? first_warp : Warp{}, bar);
    return;
  }
  if (shares_warp) {
    take_frame(forecast);
    bar = find_bar(above, bar);
  }
  extreme(sign, shares_warp ? first_warp : Warp{}, bar);
}

// One more member above the bar lifts the quantile by the distance between members there.
void Slopes::quantile(const Warp& warp, double bar) {
  const double spacing = unit_ / std::max<double>(tails_beyond(bar).density, 1e-30);
  const double stretch = growth(warp, bar);
  const float* densities = tails_[kTailDensity];
  for (int n = 0, sensors = slopes.size(); n < sensors; ++n) {
    const double share = is_member_[n] * std::min(spacing * densities[n] / deviations_[n], 1.0);
    moves_[n] = stretch * share * deviations_[n];
    rests_[n] = square(moves_[n]) * (1 - share) / 2;
  }
}

// A maximum is about bar + Σ max(qₙ − bar, 0), where one member is expected above the bar.
void Slopes::extreme(double sign, const Warp& warp, double bar) {
  const int sensors = slopes.size();
  const double limit = sign * warp.forward(sign > 0 ? warp.ceiling : warp.floor);
  if (std::isfinite(limit)) {
    // The answer is on the limit unless no member is, and a member's worth is in proving that.
    bar = bar > limit ? std::min(origin_, limit) : bar;
    tails_beyond(limit);
    std::swap(tails_, other_tails_);
    tails_beyond(bar);
    for (int n = 0; n < sensors; ++n) {
      const float below_limit =
          std::max(tails_[kTailChance][n] - other_tails_[kTailChance][n], 0.0F);
      tails_[kTailHinge][n] *= below_limit / std::max(tails_[kTailChance][n], 1e-30F);
      tails_[kTailChance][n] = below_limit;
    }
  }
  const double at_bar = growth(warp, sign * bar);
  for (int n = 0; warp.active() && n < sensors; ++n) {
    deviations_[n] *= centres_[n] > bar ? growth(warp, sign * centres_[n]) : at_bar;
  }
  const float* chances = tails_[kTailChance];
  const float* hinges = tails_[kTailHinge];
  for (int n = 0; n < sensors; ++n) {
    const double deviation = is_member_[n] * deviations_[n];
    moves_[n] = sign * deviation * chances[n];
    rests_[n] = square(deviation) * hinges[n];
  }
}

// The function is probed on both sides of the medians, one member at a time.
void Slopes::custom(const Query& query, const Model& model, const FactorForecast& forecast) {
  const int size = size_of(query.members);
  const int count = 2 * size + 1;
  for (int i = 0; i < size; ++i) {
    const int n = query.members[i];
    const Warp& warp = model.quantity_warp(n);
    for (int row = 0; row < count; ++row) {
      const double side = row / 2 != i ? 0 : row % 2 == 0 ? 1 : -1;
      rows_[row * size + i] =
          warp.inverse(forecast.means[n] + side * kProbeDistance * deviations_[n]);
    }
  }
  evaluate(query, rows_.data(), count, outputs_.data());
  for (int i = 0; i < size; ++i) {
    const double up = outputs_[2 * i] - outputs_[count - 1];
    const double down = outputs_[2 * i + 1] - outputs_[count - 1];
    moves_[query.members[i]] = (up - down) / (2 * kProbeDistance);
    rests_[query.members[i]] = square(up + down) / 18;
  }
}

}  // namespace edgecore
