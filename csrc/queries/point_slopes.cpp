#include "queries/point_slopes.hpp"

#include "math/normal.hpp"
#include "queries/chance.hpp"

namespace edgecore {
namespace {

constexpr double kLargestGrowth = 3;
constexpr int kMostProbed = 64;  // members of a custom query; it costs their square
constexpr int kProbeKnots = 3;   // from the middle

double stretched(double knot, double median, double growth, Range bounds, Conversion conversion) {
  const double value =
      std::min(std::max(median + growth * (knot - median), bounds.low), bounds.high);
  return conversion.factor * value + conversion.offset;
}

// Only a linear query needs the moments, and a counter for how far it lags.
void stretch(const Distribution& now, double growth, Range bounds, Conversion conversion,
             bool needs_moments, Distribution& out) {
  const double median = now.median();
  const auto [factor, offset] = conversion;
  for (int k = 0; k < kKnots; ++k) {
    out.knots[k] = stretched(now.knots[k], median, growth, bounds, conversion);
  }
  out.last = factor * now.last + offset;
  out.step = factor * now.step;
  out.nature = now.nature;
  if (needs_moments || now.nature == Nature::kCounter) {
    out.take_moments();
  }
}

Knots extreme_knots(const Query& query, std::span<const int> members,
                    std::span<const Distribution> distributions) {
  const double sign = query.kind == QueryKind::kMax ? 1 : -1;
  Knots found = distributions[members[0]].knots;
  for (const int n : members) {
    for (int k = 0; k < kKnots; ++k) {
      found[k] = sign * std::max(sign * found[k], sign * distributions[n].knots[k]);
    }
  }
  return found;
}

// The normal distribution and its density, to within 1%, and with no call of the library.
struct RoughNormal {
  explicit RoughNormal(float score) {
    const float size = std::min(std::abs(score), 8.0F);
    const auto fourth = [](float value) { return (value * value) * (value * value); };
    const float power = fourth(fourth(fourth(1 - size * size / 128)));
    density = size > 4 ? 0 : 0.3989F * power;
    const float tail = density / (0.661F * size + 0.339F * std::sqrt(size * size + 5.51F));
    below = score > 0 ? 1 - tail : tail;
  }

  float below = 0;
  float density = 0;
};

}  // namespace

PointSlopes::PointSlopes(int points)
    : catch_ups(points),
      distributions_(points),
      growths_(points),
      ranges_(points),
      contenders_(points),
      crossings_(points),
      cells_(points),
      values_(std::max(points, kMostProbed)),
      chances_(points) {}

void PointSlopes::compute(const Query& query, const Outlook& outlook, const FactorForecast& then,
                          Slopes& out) {
  out.start(query, then);
  catch_ups.clear();
  bias = 0;
  const bool is_ranked = query.is_extreme() || query.kind == QueryKind::kQuantile;
  const bool needs_moments = !is_ranked && query.kind != QueryKind::kCount;
  find_contenders(query, outlook, then);
  for (const int n : contenders()) {
    stretch(outlook[n], growths_[n], outlook.prospect(n).bounds, query.conversion(n), needs_moments,
            distributions_[n]);
  }
  if (query.kind == QueryKind::kCount) {
    count(query, out);
  } else if (is_ranked) {
    ranked(query, out);
  } else if (query.kind == QueryKind::kCustom && size_of(query.members) <= kMostProbed) {
    custom(query, out);
  } else {
    linear(query, out);
  }
  for (const int n : contenders()) {
    catch_ups[n] *= 2 * bias - catch_ups[n];
  }
  out.narrow();
}

// Most members of a large site can never be its extreme, or cross the end of a count's range.
void PointSlopes::find_contenders(const Query& query, const Outlook& outlook,
                                  const FactorForecast& then) {
  Range extreme{-kEndless,
                kEndless};  // the maximum is above the first, the minimum below the second
  for (const int n : query.members) {
    const Distribution& now = outlook[n];
    const double growth = std::sqrt(then.variance(n)) / outlook.filter_deviation(n);
    growths_[n] = growth < kLargestGrowth ? growth : kLargestGrowth;
    const auto end = [&](double knot) {
      return stretched(knot, now.median(), growths_[n], outlook.prospect(n).bounds,
                       query.conversion(n));
    };
    ranges_[n] = {end(now.knots.front()), end(now.knots.back())};
    extreme = {std::max(extreme.low, ranges_[n].low), std::min(extreme.high, ranges_[n].high)};
  }
  contender_count_ = 0;
  for (const int n : query.members) {
    const auto [low, high] = ranges_[n];
    bool contends = true;
    if (query.is_extreme()) {
      contends = !(query.kind == QueryKind::kMax ? high < extreme.low : low > extreme.high);
    } else if (query.kind == QueryKind::kCount && !query.is_chance) {
      const double step = query.conversion(n).factor * outlook[n].step;
      const auto is_near = [&, low = low, high = high](double end) {
        return std::max(low - end, end - high) <= step;
      };
      contends = is_near(query.low) || is_near(query.high);
    }
    contenders_[contender_count_] = n;
    contender_count_ += static_cast<int>(contends);
  }
}

// `variance` is the query's, from this point.
void PointSlopes::write(int point, double move, double variance, Slopes& out) {
  out.write(point, move, std::max(variance - square(move), 0.0));
  if (const Distribution& own = distributions_[point];
      own.nature == Nature::kCounter && own.variance > 0) {
    bias += catch_ups[point] = std::sqrt(variance / own.variance) * (own.mean - own.last);
  }
}

// The mean and the variance. Anything else is taken for the state.
void PointSlopes::linear(const Query& query, Slopes& out) {
  const double size = size_of(query.members);
  double average = 0;
  for (const int n : query.members) {
    average += distributions_[n].mean / size;
  }
  out.centre = average * size * query.share();
  out.power = query.kind == QueryKind::kVariance ? 2 : 1;
  for (const int n : query.members) {
    const Distribution& own = distributions_[n];
    const double deviation = std::sqrt(own.variance);
    if (query.kind == QueryKind::kMean) {
      write(n, deviation * query.share(), own.variance * square(query.share()), out);
    } else if (query.kind == QueryKind::kVariance) {
      out.write(n, 2 * (own.mean - average) * deviation / (size - 1),
                2 * square(own.variance / size));
    } else {
      out.write(n, 0, (own.variance + square(own.mean - own.shown(own.mean))) / size);
    }
  }
}

void PointSlopes::count(const Query& query, Slopes& out) {
  out.power = 3;
  const int size = contender_count_;
  for (int m = 0; m < size; ++m) {
    const auto [low, high] = distributions_[contenders_[m]].scores_within({query.low, query.high});
    const RoughNormal lower(static_cast<float>(low));
    const RoughNormal upper(static_cast<float>(std::max(low, high)));
    chances_[m] = upper.below - lower.below;
    crossings_[m] = {lower.density - upper.density, chances_[m] * (1 - chances_[m])};
  }
  if (query.is_chance) {
    multiply_others(std::span(chances_.data(), size));
  }
  for (int m = 0; m < size; ++m) {
    const double weight = query.is_chance ? chances_[m] : 1;
    const auto [move, variance] = crossings_[m];
    out.write(contenders_[m], weight * move,
              square(weight) * std::max(variance - square(move), 0.0));
  }
}

void PointSlopes::write_cells(const Knots& levels) {
  for (const int n : contenders()) {
    const Knots& knots = distributions_[n].knots;
    ByCell<float> scores{};
    for (int cell = 0; cell < kCells; ++cell) {
      const double middle = (levels[cell] + levels[cell + 1]) / 2;
      int knot = 0;
      for (const double value : knots) {
        knot += static_cast<int>(value <= middle);
      }
      const int above = std::clamp(knot, 1, kKnots - 1);
      const double score = knot_score(above) - kKnotSpacing * (knots[above] - middle) /
                                                   (knots[above] - knots[above - 1] + 1e-300);
      scores[cell] =
          static_cast<float>(knot == above ? score : (knot - above) * Distribution::kNever);
    }
    for (int cell = 0; cell < kCells; ++cell) {
      const RoughNormal normal(scores[cell]);
      cells_[n].belows[cell] = normal.below;
      cells_[n].densities[cell] = normal.density;
    }
  }
}

// A member moves a maximum, a minimum or a quantile only while just the right number of the others
// lie above it. The answer's own range is cut into cells, and that chance is found for each, as if
// the others were independent.
void PointSlopes::ranked(const Query& query, Slopes& out) {
  const int size = size_of(query.members);
  Knots levels{};
  if (query.is_extreme()) {
    levels = extreme_knots(query, contenders(), distributions_);
  }
  for (int k = 0; !query.is_extreme() && k < kKnots; ++k) {
    std::ranges::transform(query.members, values_.begin(),
                           [&](int n) { return distributions_[n].knots[k]; });
    evaluate_converted(query, values_.data(), 1, &levels[k]);
  }
  write_cells(levels);
  constexpr double kLeast = 1e-9;
  const auto clear_of = [&](double below) {
    return std::max(query.kind == QueryKind::kMin ? 1 - below : below, kLeast);
  };
  ByCell<double> all_clear{};
  ByCell<double> above{};
  ByCell<double> doubts{};
  all_clear.fill(1);
  for (const int n : contenders()) {
    for (int cell = 0; cell < kCells; ++cell) {
      const double below = cells_[n].belows[cell];
      all_clear[cell] *= clear_of(below);
      above[cell] += 1 - below;
      doubts[cell] += below * (1 - below);
    }
  }
  for (const int n : contenders()) {
    double move = 0;
    double variance = 0;
    double passed = 0;
    for (int cell = 0; cell < kCells; ++cell) {
      const double below = cells_[n].belows[cell];
      double decides = all_clear[cell] / clear_of(below);
      if (!query.is_extreme()) {
        const double spread = std::sqrt(std::max(doubts[cell] - below * (1 - below), 0.0) + 0.16);
        const double excess = above[cell] - (1 - below) - (1 - query.level) * (size - 1);
        decides = RoughNormal(static_cast<float>(excess / spread)).density / spread;
      }
      const double rise = decides * (levels[cell + 1] - levels[cell]);
      move += rise * cells_[n].densities[cell];
      variance += rise * (1 - below) * (2 * passed + rise * below);
      passed += rise * below;
    }
    write(n, move, variance, out);
  }
}

// The function is probed on both sides of the medians, one member at a time.
void PointSlopes::custom(const Query& query, Slopes& out) {
  const auto probe = [&](int moved, int knots) {
    std::ranges::transform(query.members, values_.begin(), [&](int n) {
      return distributions_[n].knots[kMiddleKnot + (n == moved ? knots : 0)];
    });
    double value = 0;
    evaluate_converted(query, values_.data(), 1, &value);
    return value;
  };
  const double middle = probe(-1, 0);
  const double score = kProbeKnots * kKnotSpacing;
  for (const int n : query.members) {
    const double up = probe(n, kProbeKnots) - middle;
    const double down = probe(n, -kProbeKnots) - middle;
    out.write(n, (up - down) / (2 * score), square((up + down) / square(score)) / 2);
  }
}

}  // namespace edgecore
