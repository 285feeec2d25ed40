#include "queries/point_answerer.hpp"

#include <utility>

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr int kFewMembers = 64;  // up to here, all are sampled as often as was asked
constexpr int kFewestTiles = 2;
constexpr double kRounding = 1e-6;  // of single precision

float narrowed(double value) { return static_cast<float>(std::clamp(value, -1e15, 1e15)); }

double counted(const Distribution& point, double estimate) {
  return point.nature == Nature::kCounter ? point.last : estimate;
}

// Whether nearly all of the outputs are exactly 0, as Distribution::expected has it.
bool is_sure(std::span<const float> outputs) {
  int below = 0;
  int above = 0;
  for (const float output : outputs) {
    below += static_cast<int>(output < 0);
    above += static_cast<int>(output > 0);
  }
  return std::max(below, above) <= Distribution::kSureTail * size_of(outputs);
}

Answer within(Answer answer, Range bounds) {
  const auto bounded = [&](double value) {
    return std::min(std::max(value, bounds.low), bounds.high);
  };
  answer.value = bounded(answer.value);
  answer.low = std::min(bounded(answer.low), answer.value);
  answer.high = std::max(bounded(answer.high), answer.value);
  return answer;
}

}  // namespace

PointAnswerer::PointAnswerer(const Model& model, int most_samples, double confidence)
    : tail_((1 - confidence) / 2),
      edge_score_(normal_quantile(1 - tail_)),
      one_sided_score_(normal_quantile(confidence)),
      points_(model.sensors()),
      distributions_(model.sensors()),
      gaussian_(Gaussian::for_answers(model)),
      scores_(model.sensors(), kTilePairs),
      knots_(model.sensors(), kKnots),
      lower_edges_(model.sensors()),
      upper_edges_(model.sensors()),
      outputs_(most_samples),
      tile_(kTileSamples),
      rows_(model.sensors() * kTileSamples),
      row_values_(std::max(kTileSamples, model.sensors())),
      parts_(model.sensors()) {}

Answer PointAnswerer::one_point(const Outlook& outlook, int point, bool is_median) const {
  const Distribution& distribution = outlook[point];
  const auto possible = [&](double score) {
    return outlook.nearest_possible(point, distribution.at(score));
  };
  const bool is_counter = distribution.nature == Nature::kCounter;
  const double value = distribution.shown(is_median ? possible(0) : distribution.expected());
  return {.value = value,
          .mse = distribution.variance + square(distribution.mean - value),
          .low = is_counter ? value : std::min(possible(-edge_score_), value),
          .high = std::max(possible(is_counter ? one_sided_score_ : edge_score_), value)};
}

Answer PointAnswerer::every_point(const Query& query, const Outlook& outlook) {
  const int size = size_of(query.members);
  Answer average;
  for (const int n : query.members) {
    const Answer& part = parts_[n] = one_point(outlook, n, query.is_each);
    average.value += part.value / size;
    average.mse += part.mse / size;
    average.low += part.low / size;
    average.high += part.high / size;
  }
  return average;
}

Answer PointAnswerer::answer(const Query& query, const Outlook& outlook, const NoiseTable& noise,
                             int window) {
  if (query.kind == QueryKind::kState) {
    return every_point(query, outlook);
  }
  const bool is_its_member = query.members.size() == 1 && !query.is_chance &&
                             query.kind != QueryKind::kCount && query.kind != QueryKind::kCustom;
  if (is_its_member) {
    const Answer own = one_point(outlook, query.members[0], false);
    const auto [factor, offset] = query.conversion(query.members[0]);
    return {factor * own.value + offset, square(factor) * own.mse, factor * own.low + offset,
            factor * own.high + offset};
  }
  noise_ = &noise;
  window_ = window;
  take_members(query, outlook);
  if (query.kind == QueryKind::kMean) {
    return sum(query);
  }
  if (query.kind == QueryKind::kCount) {
    return count(query);
  }
  return query.is_extreme() ? extreme(query) : by_rows(query);
}

void PointAnswerer::take_members(const Query& query, const Outlook& outlook) {
  outlook_ = &outlook;
  count_ = 0;
  for (const int n : query.members) {
    const auto [factor, offset] = query.kind == QueryKind::kCount
                                      ? Conversion{}
                                      : query.conversion(n);  // a count converts its range
    points_[count_] = n;
    distributions_[count_++] = outlook[n].converted(factor, offset);
  }
}

template <class Keep>
void PointAnswerer::keep_members(Keep keep) {
  const int all = std::exchange(count_, 0);
  for (int m = 0; m < all; ++m) {
    if (keep(points_[m], distributions_[m])) {
      points_[count_] = points_[m];
      distributions_[count_++] = distributions_[m];
    }
  }
}

// Many members get fewer samples, which keeps the time in bounds.
template <class Use>
std::span<float> PointAnswerer::draw(Use use) {
  const int wanted = noise_->tiles() * kFewMembers / std::max(count_, 1);
  const int tiles = count_ == 0 ? 1 : std::min(std::max(wanted, kFewestTiles), noise_->tiles());
  for (int tile = 0; tile < tiles; ++tile) {
    if (count_ > 0) {
      outlook_->write_correlations(std::span(points_).first(count_),
                                   narrowed(normal_quantile((tile + 0.5) / tiles)), gaussian_);
      gaussian_.correlate(noise_->tile(tile, window_), scores_);
    }
    use(&outputs_[tile * kTileSamples]);
  }
  return std::span(outputs_).first(tiles * kTileSamples);
}

// The scores are as likely with either sign, so a minimum is the maximum of the mirrored knots.
void PointAnswerer::write_knots(double sign, bool from_medians, Frame frame) {
  for (int m = 0; m < count_; ++m) {
    const Distribution& member = distributions_[m];
    const double origin = from_medians ? member.median() : frame.origin;
    for (int k = 0; k < kKnots; ++k) {
      knots_[m][k] = narrowed((member.knots[sign > 0 ? k : kKnots - 1 - k] - origin) / frame.unit);
    }
  }
}

// The interval is the middle one, unless that leaves out the value: then it starts from there.
Answer PointAnswerer::summary(std::span<const float> outputs, Frame frame, double value) const {
  const int count = size_of(outputs);
  const Summary moments = kernels().summarize(outputs.data(), count);
  const float place = narrowed((value - frame.origin) / frame.unit);
  int below = 0;
  int above = 0;
  for (const float output : outputs) {
    below += static_cast<int>(output < place);
    above += static_cast<int>(output > place);
  }
  const int outside = 2 * static_cast<int>(tail_ * count);
  const int under = std::clamp(std::min(std::max(outside / 2, outside - above), below), 0, outside);
  Bracket low{.rank = under + 1, .below = moments.smallest, .above = moments.largest};
  Bracket high{
      .rank = count - (outside - under), .below = moments.smallest, .above = moments.largest};
  // Twice, since a heavy tail makes the samples' range far wider than the interval.
  kernels().bisect(outputs.data(), count, low, high);
  kernels().bisect(outputs.data(), count, low, high);
  const double first = frame.origin + frame.unit * (low.below - kRounding * std::abs(low.below));
  const double second = frame.origin + frame.unit * (high.above + kRounding * std::abs(high.above));
  return {.value = value,
          .mse = square(frame.unit) * (moments.variance + square(moments.mean - place)),
          .low = std::min(first, second),
          .high = std::max(first, second)};
}

Answer PointAnswerer::sum(const Query& query) {
  Frame frame{.unit = 1e-100};
  Distribution total{.step = std::ranges::max(members(), {}, &Distribution::step).step};
  for (const Distribution& member : members()) {
    frame = {frame.origin + member.median(),
             std::max(frame.unit, member.knots.back() - member.knots.front())};
    total.knots.front() += counted(member, member.knots.front());
    total.knots.back() += member.knots.back();
    total.last += member.last;
    total.mean += counted(member, member.mean);
    total.step = std::abs(member.step - total.step) < 1e-6 * total.step || member.variance == 0
                     ? total.step
                     : 0;
  }
  const bool has_counters =
      std::ranges::count(members(), Nature::kCounter, &Distribution::nature) > 0;
  // Where each member shows one value for sure, so does their sum.
  const bool are_sure = std::ranges::all_of(members(), [](const Distribution& member) {
    return member.at(-Distribution::kSureScore) == member.at(Distribution::kSureScore);
  });
  keep_members([](int, const Distribution& member) { return member.variance > 0; });
  write_knots(1, true, frame);
  const std::span<const float> outputs = draw([&](float* out) {
    std::fill_n(out, kTileSamples, 0.0F);
    for (int m = 0; m < count_; ++m) {
      kernels().tile_bend(scores_[m], knots_[m], Fold::kAdd, out);
    }
  });
  const double share = query.share();
  if (query.is_chance) {
    const auto is_outside = [&](float output) {
      const double value = share * total.rounded(frame.origin + frame.unit * output);
      return value < query.low || value > query.high;
    };
    const auto outside = static_cast<double>(std::ranges::count_if(outputs, is_outside));
    return chance_answer(outside / size_of(outputs), tail_);
  }
  const Answer found =
      summary(outputs, frame, are_sure && !has_counters ? frame.origin : total.mean);
  return within({share * found.value, square(share) * found.mse, share * total.rounded(found.low),
                 share * total.rounded(found.high)},
                {share * total.knots.front(), share * total.knots.back()});
}

// Keeps the members that can be the extreme, with the likeliest first.
PointAnswerer::Frame PointAnswerer::aim_at_extreme(double sign) {
  const auto end = [&](const Distribution& member, double side) {
    return sign * (sign * side > 0 ? member.knots.back() : member.knots.front());
  };
  double sure = -std::numeric_limits<double>::infinity();
  for (const Distribution& member : members()) {
    sure = std::max(sure, end(member, -1));
  }
  keep_members([&](int, const Distribution& member) { return end(member, 1) >= sure; });
  int leader = 0;
  double width = 1e-100;
  for (int m = 0; m < count_; ++m) {
    leader =
        sign * distributions_[m].median() > sign * distributions_[leader].median() ? m : leader;
    width = std::max(width, end(distributions_[m], 1) - sure);
  }
  std::swap(points_[0], points_[leader]);
  std::swap(distributions_[0], distributions_[leader]);
  const Frame frame{distributions_[0].median(), sign * width};
  write_knots(sign, false, frame);
  return frame;
}

Answer PointAnswerer::extreme(const Query& query) {
  const double sign = query.kind == QueryKind::kMax ? 1 : -1;
  const Range bounds{value_of_knots(query, 0), value_of_knots(query, kKnots - 1)};
  const double of_counters = value_of_knots(query, kLastReadings);
  const Frame frame = aim_at_extreme(sign);
  const std::span<const float> outputs = draw([&](float* out) {
    for (int m = 0; m < count_; ++m) {
      kernels().tile_bend(scores_[m], knots_[m], m == 0 ? Fold::kReplace : Fold::kLarger, out);
    }
  });
  const Distribution& leader = distributions_[0];
  const bool is_counter = leader.nature == Nature::kCounter;
  const double mean =
      is_sure(outputs) ? 0 : kernels().summarize(outputs.data(), size_of(outputs)).mean;
  Answer found =
      summary(outputs, frame, is_counter ? of_counters : frame.origin + frame.unit * mean);
  // The others need not share the leader's steps, so it decides only the ends that it can reach.
  for (double* end : {&found.low, &found.high}) {
    const double possible = leader.rounded(*end);
    const auto is_aligned = [&](const Distribution& member) {
      return member.knots.back() < *end || member.knots.front() > *end ||
             (member.step > 0 && std::abs(member.rounded(*end) - possible) < 1e-3 * member.step);
    };
    *end = std::ranges::all_of(members(), is_aligned) ? possible : *end;
  }
  return within(found, {is_counter ? std::min(bounds.low, of_counters) : bounds.low, bounds.high});
}

Answer PointAnswerer::count(const Query& query) {
  double expected = 0;
  double least_chance = 1;
  double independent_variance = 0;
  int sure = 0;
  keep_members([&](int point, const Distribution& member) {
    const auto [low, high] = member.scores_within(query.range_of(point));
    const bool is_inside = low == -Distribution::kNever && high == Distribution::kNever;
    const double chance = low < high && !is_inside ? normal_cdf(high) - normal_cdf(low)
                                                   : static_cast<double>(is_inside);
    expected += chance;
    least_chance = std::min(least_chance, chance);
    independent_variance += chance * (1 - chance);
    sure += static_cast<int>(is_inside);
    lower_edges_[count_] = static_cast<float>(low);
    upper_edges_[count_] = static_cast<float>(high);
    return low < high && !is_inside;
  });
  const std::span<const float> outputs = draw([&](float* out) {
    kernels().tile_count(scores_[0], lower_edges_.data(), upper_edges_.data(), count_, out);
  });
  if (query.is_chance) {
    const auto all_inside = std::ranges::count(outputs, static_cast<float>(count_));
    const double sampled = static_cast<double>(all_inside) / size_of(outputs);
    return chance_answer(1 - (count_ > 1 ? std::min(sampled, least_chance) : least_chance), tail_);
  }
  Answer found = summary(outputs, {.origin = static_cast<double>(sure)}, expected);
  found.low = std::round(found.low);
  found.high = std::round(found.high);
  // Crossings too rare for the samples to show are close to independent.
  found.mse =
      found.low == found.high || count_ == 1 ? std::max(independent_variance, 0.0) : found.mse;
  return within(found, {static_cast<double>(sure), static_cast<double>(sure + count_)});
}

// The query of one knot of each member, or of the medians with the counters' last readings.
double PointAnswerer::value_of_knots(const Query& query, int knot) {
  std::ranges::transform(members(), rows_.begin(), [&](const Distribution& member) {
    return knot == kLastReadings ? counted(member, member.median()) : member.knots[knot];
  });
  double value = 0;
  evaluate_converted(query, rows_.data(), 1, &value);
  return value;
}

Answer PointAnswerer::by_rows(const Query& query) {
  Frame member_frame{.unit = 1e-100};
  bool has_counters = false;
  for (const Distribution& member : members()) {
    member_frame.unit = std::max(member_frame.unit, member.knots.back() - member.knots.front());
    has_counters = has_counters || member.nature == Nature::kCounter;
  }
  write_knots(1, true, member_frame);
  Frame frame{value_of_knots(query, kLastReadings), 0};
  const std::span<const float> outputs = draw([&](float* out) {
    for (int m = 0; m < count_; ++m) {
      const Distribution& member = distributions_[m];
      kernels().tile_bend(scores_[m], knots_[m], Fold::kReplace, tile_.data());
      for (int s = 0; s < kTileSamples; ++s) {
        rows_[s * count_ + m] = std::clamp(member.median() + member_frame.unit * tile_[s],
                                           member.knots.front(), member.knots.back());
      }
    }
    evaluate_converted(query, rows_.data(), kTileSamples, row_values_.data());
    for (int s = 0; out == outputs_.data() && s < kTileSamples; ++s) {
      frame.unit = std::max({frame.unit, std::abs(row_values_[s] - frame.origin),
                             kRounding * std::abs(frame.origin), kRounding * member_frame.unit});
    }
    for (int s = 0; s < kTileSamples; ++s) {
      out[s] = narrowed((row_values_[s] - frame.origin) / frame.unit);
    }
  });
  const bool is_quantile = query.kind == QueryKind::kQuantile;
  const double mean = kernels().summarize(outputs.data(), size_of(outputs)).mean;
  const Answer found =
      summary(outputs, frame, frame.origin + (is_quantile && has_counters ? 0 : frame.unit * mean));
  if (is_quantile) {
    return within(found, {std::min(value_of_knots(query, 0), frame.origin),
                          value_of_knots(query, kKnots - 1)});
  }
  return within(found, {query.kind == QueryKind::kVariance ? 0 : -kEndless, kEndless});
}

Likeliest PointAnswerer::likeliest(const Query& query, const Outlook& outlook,
                                   const NoiseTable& noise, int window) {
  noise_ = &noise;
  window_ = window;
  take_members(query, outlook);
  aim_at_extreme(query.kind == QueryKind::kMax ? 1 : -1);
  const std::span<double> wins(row_values_.data(), count_);
  std::ranges::fill(wins, 0.0);
  const std::span<const float> outputs = draw([&](float* best) {
    std::array<int, kTileSamples> winners{};
    for (int m = 0; m < count_; ++m) {
      kernels().tile_bend(scores_[m], knots_[m], Fold::kReplace, tile_.data());
      for (int s = 0; s < kTileSamples; ++s) {
        winners[s] = m == 0 || tile_[s] > best[s] ? m : winners[s];
        best[s] = m == 0 ? tile_[s] : std::max(best[s], tile_[s]);
      }
    }
    for (const int winner : winners) {
      ++wins[winner];
    }
  });
  const auto most = std::ranges::max_element(wins);
  return {.quantity = points_[most - wins.begin()], .chance = *most / size_of(outputs)};
}

}  // namespace edgecore
