#include "queries/answerer.hpp"

#include "math/normal.hpp"
#include "queries/chance.hpp"

namespace edgecore {
namespace {

constexpr int kFewMembers = 64;  // up to here, all are sampled as often as was asked
constexpr double kReach = 4.5;   // in deviations; no sample lies further out
constexpr int kFewestTiles = 2;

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

Answer Answerer::answer(const Query& query, const NoiseTable& noise, int window,
                        AnswerStyle style) {
  if (query.kind == QueryKind::kState) {
    return state(query, style);
  }
  gaussian_.take_warps(*model_, query.members);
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
  widen(answer, style.widening_of(query));
  if (query.kind == QueryKind::kCount || query.kind == QueryKind::kVariance) {
    answer.low = std::max(answer.low, 0.0);
  }
  if (query.kind == QueryKind::kCount) {
    answer.high = std::min<double>(answer.high, size_of(query.members));
  }
  return answer;
}

Answer Answerer::normal_answer(double mean, double variance) const {
  const double half_width = sigmas_ * std::sqrt(variance);
  return {.value = mean, .mse = variance, .low = mean - half_width, .high = mean + half_width};
}

// For w ~ N(μ, v):  E sinh w = e^(v/2) sinh μ,  Var sinh w = (e^v − 1)(e^v cosh 2μ + 1) / 2.
Answer Answerer::one_quantity(int quantity) const {
  const Warp& warp = model_->quantity_warp(quantity);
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
    blend(part, median(m), query.is_each ? 1 : style.plug_in);
    widen(part, style.widening_of(query));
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

Answer Answerer::chance(const Query& query, const NoiseTable& noise, int window,
                        const AnswerStyle& style) {
  double value = 0;
  if (query.kind == QueryKind::kCount) {
    const int tiles = aim_sampler(query, noise);
    sampler_.evaluate_table(noise, window, tiles, outputs_.data());
    value = chance_of_any(query, tiles);
  } else {
    const Answer middle =
        gaussian_.warped || query.is_converted() ? sampled(query, noise, window) : mean(query);
    const double beyond = excess(query, middle.value, square(style.widening) * middle.mse);
    value = normal_cdf(beyond);
  }
  return chance_answer(value, tail_);
}

// Each member's own chance is known far better than samples could show it. They are used only for
// how much less than independent members would give the members have together.
double Answerer::chance_of_any(const Query& query, int tiles) {
  constexpr double kSettlingSamples = 8;
  const auto rate = [&](int m) { return -std::log(std::max(chance_inside(query, m), 1e-12)); };
  const int samples = tiles * kTileSamples;
  const auto all_inside = static_cast<double>(
      std::count(outputs_.data(), outputs_.data() + samples, static_cast<float>(contender_count_)));
  double independent = 0;
  for (const int m : std::span(contenders_).first(contender_count_)) {
    independent += rate(m);
  }
  const double vague = kSettlingSamples / samples;
  const double together =
      all_inside < kSettlingSamples
          ? 1
          : std::min((vague - std::log(all_inside / samples)) / (independent + vague), 1.0);
  double sum = 0;
  double largest = 0;
  for (const int m : query.members) {
    const double own = rate(m);
    sum += own;
    largest = std::max(largest, own);
  }
  return -std::expm1(-std::max(together * sum, largest));
}

double Answerer::chance_inside(const Query& query, int member) const {
  const double mean = marginal_->mean(member);
  const auto [low, high] = model_->warped_range(member, query.range_of(member));
  const double deviation = std::sqrt(marginal_->variance(member));
  return deviation > 0
             ? normal_cdf((high - mean) / deviation) - normal_cdf((low - mean) / deviation)
             : static_cast<double>(low <= mean && mean <= high);
}

void Answerer::exact_count_moments(const Query& query, Answer& answer) const {
  double independent_variance = 0;
  answer.value = sure_count_;
  for (const int m : std::span(contenders_).first(contender_count_)) {
    const double chance = chance_inside(query, m);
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
