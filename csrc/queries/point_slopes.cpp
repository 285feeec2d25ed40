#include "queries/point_slopes.hpp"

#include "math/normal.hpp"
#include "queries/chance.hpp"

namespace edgecore {
namespace {

constexpr double kLargestGrowth = 3;
constexpr int kMostProbed = 64;  // members of a custom query; it costs their square
constexpr int kProbeKnots = 3;   // from the middle

// Only a linear query needs the moments, and a counter for how far it lags.
void stretch(const Distribution& now, double growth, Range bounds, Conversion conversion,
             bool needs_moments, Distribution& out) {
  const double median = now.median();
  const auto [factor, offset] = conversion;
  for (int k = 0; k < kKnots; ++k) {
    const double knot = median + growth * (now.knots[k] - median);
    out.knots[k] = factor * std::min(std::max(knot, bounds.low), bounds.high) + offset;
  }
  out.last = factor * now.last + offset;
  out.step = factor * now.step;
  out.nature = now.nature;
  if (needs_moments || now.nature == Nature::kCounter) {
    out.take_moments();
  }
}

Knots extreme_knots(const Query& query, std::span<const Distribution> distributions) {
  const double sign = query.kind == QueryKind::kMax ? 1 : -1;
  Knots found = distributions[query.members[0]].knots;
  for (const int n : query.members) {
    for (int k = 0; k < kKnots; ++k) {
      found[k] = sign * std::max(sign * found[k], sign * distributions[n].knots[k]);
    }
  }
  return found;
}

// Most members of a large site can never be its extreme.
bool is_out_of_reach(const Query& query, const Knots& knots, const Knots& levels) {
  return query.is_extreme() && (query.kind == QueryKind::kMax ? knots.back() <= levels.front()
                                                              : knots.front() > levels.back());
}

// The normal distribution and its density, to within 1%, and with no call of the library.
struct RoughNormal {
  explicit RoughNormal(double score) {
    if (std::abs(score) > 4) {
      below = static_cast<double>(score > 0);
      return;
    }
    const double root = 1 - square(score) / 128;
    const double size = std::abs(score);
    density = 0.3989 * square(square(square(square(square(square(root))))));
    const double tail = density / (0.661 * size + 0.339 * std::sqrt(square(size) + 5.51));
    below = score > 0 ? 1 - tail : tail;
  }

  double below = 0;
  double density = 0;
};

}  // namespace

PointSlopes::PointSlopes(int points)
    : catch_ups(points),
      distributions_(points),
      scores_(points),
      values_(std::max(points, kMostProbed)),
      chances_(points) {}

void PointSlopes::compute(const Query& query, const Outlook& outlook, const FactorForecast& then,
                          Slopes& out) {
  out.start(query, then);
  catch_ups.clear();
  bias = 0;
  const bool is_ranked = query.is_extreme() || query.kind == QueryKind::kQuantile;
  const bool needs_moments = !is_ranked && query.kind != QueryKind::kCount;
  for (const int n : query.members) {
    const double growth = std::sqrt(then.variance(n)) / outlook.filter_deviation(n);
    stretch(outlook[n], growth < kLargestGrowth ? growth : kLargestGrowth,
            outlook.prospect(n).bounds, query.conversion(n), needs_moments, distributions_[n]);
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
  for (const int n : query.members) {
    catch_ups[n] *= 2 * bias - catch_ups[n];
  }
  out.narrow();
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
  const int size = size_of(query.members);
  for (int m = 0; m < size; ++m) {
    const int n = query.members[m];
    const auto [low, high] = distributions_[n].scores_within({query.low, query.high});
    const RoughNormal lower(low);
    const RoughNormal upper(std::max(low, high));
    chances_[m] = static_cast<float>(upper.below - lower.below);
    scores_[n] = {lower.density - upper.density, chances_[m] * (1 - chances_[m])};
  }
  if (query.is_chance) {
    multiply_others(std::span(chances_.data(), size));
  }
  for (int m = 0; m < size; ++m) {
    const double weight = query.is_chance ? chances_[m] : 1;
    const double move = scores_[query.members[m]][0];
    const double variance = scores_[query.members[m]][1];
    out.write(query.members[m], weight * move,
              square(weight) * std::max(variance - square(move), 0.0));
  }
}

void PointSlopes::write_scores(const Query& query, const Knots& levels) {
  for (const int n : query.members) {
    const Knots& knots = distributions_[n].knots;
    if (is_out_of_reach(query, knots, levels)) {
      continue;
    }
    for (int cell = 0, knot = 0; cell < kCells; ++cell) {
      const double middle = (levels[cell] + levels[cell + 1]) / 2;
      while (knot < kKnots && knots[knot] <= middle) {
        ++knot;
      }
      scores_[n][cell] = knot == 0 ? -Distribution::kNever
                         : knot == kKnots
                             ? Distribution::kNever
                             : knot_score(knot) - kKnotSpacing * (knots[knot] - middle) /
                                                      (knots[knot] - knots[knot - 1]);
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
    levels = extreme_knots(query, distributions_);
  }
  for (int k = 0; !query.is_extreme() && k < kKnots; ++k) {
    std::ranges::transform(query.members, values_.begin(),
                           [&](int n) { return distributions_[n].knots[k]; });
    evaluate_converted(query, values_.data(), 1, &levels[k]);
  }
  write_scores(query, levels);
  constexpr double kLeast = 1e-9;
  const auto clear_of = [&](double below) {
    return std::max(query.kind == QueryKind::kMin ? 1 - below : below, kLeast);
  };
  ByCell all_clear{};
  ByCell above{};
  ByCell doubts{};
  all_clear.fill(1);
  for (const int n : query.members) {
    if (is_out_of_reach(query, distributions_[n].knots, levels)) {
      continue;
    }
    for (int cell = 0; cell < kCells; ++cell) {
      const double below = RoughNormal(scores_[n][cell]).below;
      all_clear[cell] *= clear_of(below);
      above[cell] += 1 - below;
      doubts[cell] += below * (1 - below);
    }
  }
  for (const int n : query.members) {
    if (is_out_of_reach(query, distributions_[n].knots, levels)) {
      continue;
    }
    double move = 0;
    double variance = 0;
    double passed = 0;
    for (int cell = 0; cell < kCells; ++cell) {
      const RoughNormal own(scores_[n][cell]);
      if (own.density == 0 && own.below > 0) {
        break;
      }
      double decides = all_clear[cell] / clear_of(own.below);
      if (!query.is_extreme()) {
        const double spread =
            std::sqrt(std::max(doubts[cell] - own.below * (1 - own.below), 0.0) + 0.16);
        const double excess = above[cell] - (1 - own.below) - (1 - query.level) * (size - 1);
        decides = RoughNormal(excess / spread).density / spread;
      }
      const double rise = decides * (levels[cell + 1] - levels[cell]);
      move += rise * own.density;
      variance += rise * (1 - own.below) * (2 * passed + rise * own.below);
      passed += rise * own.below;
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
