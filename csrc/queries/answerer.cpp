#include "queries/answerer.hpp"

#include "math/normal.hpp"
#include "math/student.hpp"
#include "queries/chance.hpp"

namespace edgecore {
namespace {

constexpr double kPlugInOnLimit =
    0.3;  // fewer readings are on a limit than a Gaussian has beyond it
constexpr double kHedgeOnLimit = 0.7;
constexpr double kHedge = 0.3;
constexpr double kCountWidening = 1.2;  // of a learned model's deviations
constexpr int kFewMembers = 64;         // up to here, all are sampled as often as was asked
constexpr double kReach = 4.5;          // in deviations; no sample lies further out
constexpr int kFewestTiles = 2;
constexpr double kBodyShare = 0.75;  // of a learned deviation; the rest allows for rare jumps
constexpr double kStudentHeaviness = 0.13;  // that of math/student.hpp

double chance_below(double deviations, bool has_heavy_tails) {
  return has_heavy_tails ? 1 - Tail(deviations / kCountWidening).chance : normal_cdf(deviations);
}

void blend(Answer& answer, double plug_in_value, double share) {
  const double bias = share * (plug_in_value - answer.value);
  answer.value += bias;
  answer.mse += square(bias);
}

// A skewed distribution's mean can lie outside its quantiles, so the interval takes it in.
void widen(Answer& answer, double factor) {
  answer.low = std::min(answer.low, answer.value);
  answer.high = std::max(answer.high, answer.value);
  answer.low -= (factor - 1) * (answer.value - answer.low);
  answer.high += (factor - 1) * (answer.high - answer.value);
}

}  // namespace

Answer mix(const Answer& first, const Answer& second, double share) {
  const auto between = [&](double from, double to) { return from + share * (to - from); };
  return {.value = between(first.value, second.value),
          .mse = between(first.mse, second.mse),
          .low = between(first.low, second.low),
          .high = between(first.high, second.high)};
}

Answerer::Answerer(const Model& model, int most_samples, double confidence)
    : tail_((1 - confidence) / 2),
      sigmas_(normal_quantile(1 - tail_)),
      marginal_(model),
      values_(model.quantities()),
      contenders_(model.quantities()),
      gaussian_(Gaussian::for_answers(model)),
      sampler_(model.quantities()),
      outputs_(most_samples),
      winners_(kTileSamples),
      parts_(model.quantities()) {}

void Answerer::look(const Model& model, const Belief& belief) {
  model_ = &model;
  marginal_->look(model, belief);
}

void Answerer::look_ahead(const Model& model, const Belief& belief, int wait,
                          const Conditions& conditions) {
  model_ = &model;
  marginal_.factor().look_ahead(model, belief, wait, conditions);
}

void Answerer::estimate(const Model& model, const Belief& belief, double* out) {
  model_ = &model;
  marginal_->look_at_means(model, belief);
  for (int k = 0; k < model.quantities(); ++k) {
    out[k] = median(k);
  }
}

template <class Value>
double Answerer::value_at(const Query& query, Value value_of) {
  std::ranges::transform(query.members, values_.begin(), value_of);
  double value = 0;
  evaluate(query, values_.data(), 1, &value);
  return value;
}

double Answerer::last_value(int quantity, const AnswerStyle& style) const {
  const LastValue& last = (*style.last_values)[quantity];
  return last.readings > 0 ? last.value : median(quantity);
}

// A model that adapts sets its widening on single readings, and a query needs more: the polls show
// least of the neglected sensors, and a variance squares their errors.
double Answerer::widening(const Model& model, const Query& query, const AnswerStyle& style) {
  const double margin = query.kind == QueryKind::kVariance ? 2.2 : 1.35;
  return style.widening * (model.adapts() ? margin : 1) *
         (style.is_fitted ? query.interval_scale : 1);
}

Answer Answerer::answer(const Query& query, const NoiseTable& noise, int window,
                        AnswerStyle style) {
  last_values_ = style.last_values;
  if (query.kind == QueryKind::kState) {
    return state(query, style);
  }
  gaussian_.take_warps(*model_, query.members);
  gaussian_.heaviness = static_cast<float>(style.heaviness);
  if (query.is_chance) {
    return chance(query, noise, window, style);
  }
  const bool warped = gaussian_.warped || query.is_converted();
  Answer answer =
      query.kind == QueryKind::kMean && !warped ? mean(query) : sampled(query, noise, window);
  if (query.kind == QueryKind::kCount) {
    exact_count_moments(query, answer);
  } else if (query.kind == QueryKind::kVariance && !warped) {
    if (const std::optional<Moments> exact = marginal_->spread(query.members)) {
      answer.value = exact->mean;
      answer.mse = exact->variance;
    }
  }
  if (style.plug_in > 0) {
    blend(answer, value_at(query, [&](int m) { return median(m); }), style.plug_in);
  }
  if (style.fallback > 0) {
    blend(answer, value_at(query, [&](int m) { return last_value(m, style); }), style.fallback);
  }
  widen(answer, widening(*model_, query, style));
  if (query.is_extreme() && model_->adapts() && !query.is_converted()) {
    hedge_extreme(query, style, answer);
  }
  if (query.kind == QueryKind::kCount && model_->adapts()) {
    answer.low = std::min(answer.low, std::round(answer.low));
    answer.high = std::max(answer.high, std::round(answer.high));
  }
  if (query.kind == QueryKind::kCount || query.kind == QueryKind::kVariance) {
    answer.low = std::max(answer.low, 0.0);
  }
  if (query.kind == QueryKind::kCount) {
    answer.high = std::min<double>(answer.high, size_of(query.members));
  }
  return answer;
}

// A maximum leans on some one of many members being high, which fails if they go together more than
// the model has learned. So its near end moves towards what the surest member alone would promise.
void Answerer::hedge_extreme(const Query& query, const AnswerStyle& style, Answer& answer) {
  const double sign = query.kind == QueryKind::kMax ? 1 : -1;
  const double sigmas = sigmas_ * widening(*model_, query, style);
  const auto promise = [&](int m) {
    return sign * marginal_->mean(m) - sigmas * std::sqrt(marginal_->variance(m));
  };
  const std::span<const int> contenders = std::span(contenders_).first(contender_count_);
  const int surest = std::ranges::max(contenders, {}, promise);
  const Warp& warp = model_->quantity_warp(surest);
  double& near_end = sign > 0 ? answer.low : answer.high;
  const double far_end = sign > 0 ? answer.high : answer.low;
  const bool is_on_limit = sign * far_end >= sign * (sign > 0 ? warp.ceiling : warp.floor);
  if (is_on_limit) {
    blend(answer, value_at(query, [&](int m) { return median(m); }), kPlugInOnLimit);
  }
  const double share = is_on_limit ? kHedgeOnLimit : kHedge;
  near_end -=
      sign * share * std::max(sign * (near_end - warp.inverse(sign * promise(surest))), 0.0);
  const Grid& grid = model_->grids[surest];
  answer.low = warp.limited(std::min({answer.low, answer.value, grid.nearest(answer.low)}));
  answer.high = warp.limited(std::max({answer.high, answer.value, grid.nearest(answer.high)}));
}

Answer Answerer::normal_answer(double mean, double variance) const {
  const double half_width = sigmas_ * std::sqrt(variance);
  return {.value = mean, .mse = variance, .low = mean - half_width, .high = mean + half_width};
}

Warp Answerer::answer_warp(int quantity) const {
  const Warp& warp = model_->quantity_warp(quantity);
  return model_->adapts() && last_values_ != nullptr
             ? last_values_->within_reach(warp, model_->quantity_kinds[quantity])
             : warp;
}

// For w ~ N(μ, v):  E sinh w = e^(v/2) sinh μ,  Var sinh w = (e^v − 1)(e^v cosh 2μ + 1) / 2.
Answer Answerer::one_quantity(int quantity) const {
  const Warp warp = answer_warp(quantity);
  const Answer warped = normal_answer(marginal_->mean(quantity), marginal_->variance(quantity));
  if (!warp.active()) {
    return {warp.limited(warped.value), warped.mse, warp.limited(warped.low),
            warp.limited(warped.high)};
  }
  const double angle = warp.angle(warped.value);
  const double spread = std::min<double>(warped.mse / square(warp.scale), kLargestSinhArgument);
  return {.value = warp.limited(warp.origin + warp.scale * std::exp(spread / 2) * std::sinh(angle)),
          .mse = square(warp.scale) * std::expm1(spread) *
                 (std::exp(spread) * std::cosh(2 * angle) + 1) / 2,
          .low = warp.inverse(warped.low),
          .high = warp.inverse(warped.high)};
}

Answer Answerer::state(const Query& query, AnswerStyle style) {
  const int size = size_of(query.members);
  Answer average;
  for (const int m : query.members) {
    Answer& part = parts_[m] = one_quantity(m);
    blend(part, median(m), style.plug_in);
    if (style.fallback > 0) {
      blend(part, last_value(m, style), style.fallback);
    }
    widen(part, widening(*model_, query, style));
    average.value += part.value / size;
    average.mse += part.mse / size;
    average.low += part.low / size;
    average.high += part.high / size;
  }
  return average;
}

Answer Answerer::mean(const Query& query) {
  double sum = 0;
  for (const int m : query.members) {
    sum += marginal_->mean(m);
  }
  const double share = query.share();
  return normal_answer(share * sum, square(share) * marginal_->variance_of_sum(query.members));
}

// Its truth is 0 or 1, so its interval reaches each of those that is likely enough.
Answer Answerer::chance(const Query& query, const NoiseTable& noise, int window,
                        const AnswerStyle& style) {
  double value = 0;
  if (query.kind == QueryKind::kCount) {
    const int tiles = aim_sampler(query, noise);
    sampler_.evaluate_table(noise, window, tiles, outputs_.data());
    value = chance_of_any(query, tiles, style);
  } else {
    Answer middle =
        gaussian_.warped || query.is_converted() ? sampled(query, noise, window) : mean(query);
    if (style.fallback > 0) {
      std::ranges::transform(query.members, values_.begin(),
                             [&](int m) { return last_value(m, style); });
      double of_last_values = 0;
      evaluate_statistic(query, values_.data(), 1, &of_last_values);
      blend(middle, of_last_values, style.fallback);
    }
    const double beyond = excess(query, middle.value, square(style.widening) * middle.mse);
    value = chance_below(beyond, model_->adapts());
  }
  return {.value = value,
          .mse = value * (1 - value),
          .low = 1 - value > tail_ ? 0 : value,
          .high = value > tail_ ? 1 : value};
}

// Each member's own chance is known far better than samples could show it. They are used only for
// how much less than independent members would give the members have together.
double Answerer::chance_of_any(const Query& query, int tiles, const AnswerStyle& style) {
  constexpr double kSettlingSamples = 8;
  const auto rate = [&](int m, double mean, double widening, bool has_heavy_tails) {
    return -std::log(std::max(chance_inside(query, m, mean, widening, has_heavy_tails), 1e-12));
  };
  const int samples = tiles * kTileSamples;
  const auto all_inside = static_cast<double>(
      std::count(outputs_.data(), outputs_.data() + samples, static_cast<float>(contender_count_)));
  double independent = 0;
  for (const int m : std::span(contenders_).first(contender_count_)) {
    independent += rate(m, marginal_->mean(m), 1, false);
  }
  const double vague = kSettlingSamples / samples;
  const double together =
      all_inside < kSettlingSamples
          ? 1
          : std::min((vague - std::log(all_inside / samples)) / (independent + vague), 1.0);
  // Heavy tails add up over many members, so they count only as far as the readings have shown any.
  const double heavy_share = std::min(style.heaviness / kStudentHeaviness, 1.0);
  const double narrowing = std::min(style.widening, 1.0) * (model_->adapts() ? kBodyShare : 1);
  double sum = 0;
  double largest = 0;
  for (const int m : query.members) {
    double mean = marginal_->mean(m);
    if (style.fallback > 0) {
      mean += style.fallback * (model_->quantity_warp(m).forward(last_value(m, style)) - mean);
    }
    const double normal = rate(m, mean, narrowing, false);
    const double heavy = model_->adapts() ? rate(m, mean, narrowing, true) : normal;
    sum += normal + heavy_share * (heavy - normal);
    largest = std::max(largest, heavy);
  }
  return -std::expm1(-std::max(together * sum, largest));
}

double Answerer::chance_inside(const Query& query, int member, double mean, double widening,
                               bool has_heavy_tails) const {
  const auto [low, high] = model_->warped_range(member, query.range_of(member));
  const double deviation = widening * std::sqrt(marginal_->variance(member));
  return deviation > 0 ? chance_below((high - mean) / deviation, has_heavy_tails) -
                             chance_below((low - mean) / deviation, has_heavy_tails)
                       : static_cast<double>(low <= mean && mean <= high);
}

void Answerer::exact_count_moments(const Query& query, Answer& answer) const {
  double independent_variance = 0;
  answer.value = sure_count_;
  for (const int m : std::span(contenders_).first(contender_count_)) {
    const double chance = chance_inside(query, m, marginal_->mean(m), 1, model_->adapts());
    answer.value += chance;
    independent_variance += chance * (1 - chance);
  }
  // Crossings too rare for the samples to show are close to independent.
  if (answer.mse == 0 || query.members.size() == 1) {
    answer.mse = independent_variance;
  }
}

// Among many members, most are too far from the maximum or the range's ends to need samples.
void Answerer::find_contenders(const Query& query) {
  const std::span<const int> members = query.members;
  const bool can_leave_out =
      size_of(members) > kFewMembers && !query.is_converted() &&
      (query.kind == QueryKind::kCount || (query.is_extreme() && gaussian_.shares_warp));
  const double sign = query.kind == QueryKind::kMin ? -1 : 1;
  const auto reach = [&](int m) { return kReach * std::sqrt(marginal_->variance(m)); };
  double bar = -std::numeric_limits<double>::infinity();
  for (int i = 0; can_leave_out && query.is_extreme() && i < size_of(members); ++i) {
    bar = std::max(bar, sign * marginal_->mean(members[i]) - reach(members[i]) / 2);
  }
  contender_count_ = sure_count_ = 0;
  for (const int m : members) {
    bool contends = !can_leave_out || (m == members.back() && contender_count_ == 0);
    if (!contends && query.is_extreme()) {
      contends = sign * marginal_->mean(m) + reach(m) >= bar;
    } else if (!contends) {
      const auto [low, high] = model_->warped_range(m, query.range_of(m));
      const double inside = std::min(marginal_->mean(m) - low, high - marginal_->mean(m));
      contends = std::abs(inside) <= reach(m);
      sure_count_ += static_cast<int>(!contends && inside > 0);
    }
    if (contends) {
      contenders_[contender_count_++] = m;
    }
  }
}

// Returns the tiles to sample. Many contenders get fewer, which keeps the time in bounds.
int Answerer::aim_sampler(const Query& query, const NoiseTable& noise) {
  find_contenders(query);
  const std::span<const int> members = std::span(contenders_).first(contender_count_);
  double largest = 0;
  for (int i = 0; i < contender_count_; ++i) {
    gaussian_.mean[i] = marginal_->mean(members[i]);
    largest = std::max(largest, marginal_->variance(members[i]));
  }
  gaussian_.take_warps(*model_, members);
  for (int i = 0; gaussian_.warped && i < contender_count_; ++i) {
    const bool is_as_before =
        i > 0 && model_->quantity_kinds[members[i]] == model_->quantity_kinds[members[i - 1]];
    gaussian_.warps[i] = is_as_before ? gaussian_.warps[i - 1] : answer_warp(members[i]);
  }
  gaussian_.reset(contender_count_, largest > 1e-200 ? std::sqrt(largest) : 1);
  marginal_->write_covariance(members, gaussian_);
  sampler_.aim(query, gaussian_);
  const int tiles =
      model_->factors ? noise.tiles() * kFewMembers / contender_count_ : noise.tiles();
  return std::min(std::max(tiles, kFewestTiles), noise.tiles());
}

Answer Answerer::sampled(const Query& query, const NoiseTable& noise, int window) {
  const int tiles = aim_sampler(query, noise);
  sampler_.evaluate_table(noise, window, tiles, outputs_.data());
  const int count = tiles * kTileSamples;
  const Summary summary = kernels().summarize(outputs_.data(), count);
  const int outside = static_cast<int>(tail_ * count);
  Bracket low{.rank = outside + 1, .below = summary.smallest, .above = summary.largest};
  Bracket high{.rank = count - outside, .below = summary.smallest, .above = summary.largest};
  kernels().bisect(outputs_.data(), count, low, high);

  const auto value_of = [&](double output) {
    return sure_count_ + sampler_.origin() + sampler_.gain() * output;
  };
  const bool whole = query.kind == QueryKind::kCount;
  const double first = value_of(whole ? std::floor(low.above) : low.below);
  const double second = value_of(whole ? std::floor(high.above) : high.above);
  return {.value = value_of(summary.mean),
          .mse = square(sampler_.gain()) * summary.variance,
          .low = std::min(first, second),
          .high = std::max(first, second)};
}

Likeliest Answerer::likeliest(const Query& query, const NoiseTable& noise, int window) {
  last_values_ = nullptr;
  gaussian_.take_warps(*model_, query.members);
  const int tiles = aim_sampler(query, noise);
  Array<double>& wins = values_;
  wins.clear();
  for (int tile = 0; tile < tiles; ++tile) {
    sampler_.draw(noise.tile(tile, window));
    sampler_.evaluate(sampler_.deviations(), outputs_.data(), winners_.data());
    for (const int winner : winners_) {
      wins[winner] += 1;
    }
  }
  const double* most = std::max_element(wins.begin(), wins.end());
  return {.quantity = contenders_[most - wins.begin()], .chance = *most / (tiles * kTileSamples)};
}

}  // namespace edgecore
