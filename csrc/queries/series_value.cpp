#include "queries/series_value.hpp"

#include <numeric>

#include "math/normal.hpp"
#include "queries/chance.hpp"

namespace edgecore {
namespace {

// The expected slope of the inverse warp. The bound keeps its square within single precision.
double warp_slope(const Gaussian& gaussian, int index) {
  const Warp& warp = gaussian.warps[index];
  if (!warp.active()) {
    return 1;
  }
  const double spread = gaussian.variance(index) * square(gaussian.unit / warp.scale);
  return std::min(std::cosh(warp.angle(gaussian.mean[index])) * std::exp(spread / 2), 1e6);
}

}  // namespace

SeriesValue::SeriesValue(const Model& model, int samples, std::uint64_t seed)
    : noise_(model.quantities(), samples, seed),
      noise_by_pair_(noise_.tiles() * kTilePairs, model.quantities()),
      sampler_(model.quantities()),
      outputs_(noise_.samples()),
      slopes_(kTileSamples),
      winners_(kTileSamples),
      weights_(model.quantities()),
      lower_(model.quantities()),
      upper_(model.quantities()),
      first_(model.sensors()),
      second_(model.sensors()),
      edge_terms_(kCountTerms, model.quantities()),
      stein_sums_(model.quantities(), model.quantities()),
      product_(model.quantities(), model.sensors()),
      readings_(kTilePairs, model.sensors()) {
  for (int pair = 0; pair < noise_by_pair_.rows(); ++pair) {
    for (int m = 0; m < model.quantities(); ++m) {
      noise_by_pair_[pair][m] =
          noise_.tile(pair / kTilePairs).data[m * kTilePairs + pair % kTilePairs];
    }
  }
}

bool SeriesValue::is_exact(const Query& query, const Gaussian& gaussian) {
  return query.is_each ||
         (!gaussian.warped && (query.kind == QueryKind::kState || query.kind == QueryKind::kMean ||
                               (query.kind == QueryKind::kVariance && !query.is_converted())));
}

void SeriesValue::compute(const Query& query, Gaussian& gaussian, double* values) {
  if (query.is_each) {
    each(query, gaussian, values);
  } else if (query.kind == QueryKind::kState) {
    state(gaussian, values);
  } else if (query.kind == QueryKind::kMean) {
    mean(query, gaussian, values);
  } else if (is_exact(query, gaussian)) {
    variance(gaussian, values);
  } else {
    sampler_.aim(query, gaussian);
    if (query.kind == QueryKind::kCount) {
      count(query, gaussian, values);
    } else if (sampler_.has_extreme_kernel()) {
      sample_winners(gaussian);
      extreme(gaussian, values);
    } else {
      any_function(gaussian, values);
    }
  }
}

void SeriesValue::recompute(const Query& query, Gaussian& gaussian, double* values) {
  if (query.is_extreme() && gaussian.shares_warp && !query.is_converted()) {
    extreme(gaussian, values);
  } else {
    compute(query, gaussian, values);
  }
}

double SeriesValue::mse(const Query& query, Gaussian& gaussian) {
  if (query.kind == QueryKind::kState) {
    double sum = 0;
    for (int m = 0; m < gaussian.size; ++m) {
      sum += square(warp_slope(gaussian, m) * gaussian.unit) * gaussian.variance(m);
    }
    return sum / gaussian.size;
  }
  sampler_.aim(query, gaussian);
  sampler_.evaluate_table(noise_, 0, noise_.tiles(), outputs_.data());
  const Summary summary = kernels().summarize(outputs_.data(), noise_.samples());
  const double variance = square(sampler_.gain()) * summary.variance;
  if (!query.is_chance) {
    return variance;
  }
  const double chance =
      query.kind == QueryKind::kCount
          ? static_cast<double>(std::ranges::count(outputs_, static_cast<float>(gaussian.size))) /
                noise_.samples()
          : normal_cdf(excess(query, sampler_.origin() + sampler_.gain() * summary.mean, variance));
  return chance * (1 - chance);
}

void SeriesValue::state(const Gaussian& gaussian, double* values) {
  Rows<const float> moves = gaussian.moves.read();
  if (gaussian.warped) {
    for (int m = 0; m < gaussian.size; ++m) {
      const auto slope = static_cast<float>(warp_slope(gaussian, m));
      kernels().f32.combine_rows({&m, &slope, 1}, moves, nullptr, product_[m], first_.size());
    }
    moves = product_.read();
  }
  kernels().column_dots(moves, moves, gaussian.size, first_.size(), first_.data());
  const double scale = square(gaussian.unit) / gaussian.size;
  for (int n = 0; n < first_.size(); ++n) {
    values[n] = scale * first_[n];
  }
}

// A member's absolute error is taken to fall by the share of its variance that a reading explains.
void SeriesValue::each(const Query& query, const Gaussian& gaussian, double* values) {
  for (int m = 0; m < gaussian.size; ++m) {
    const double size =
        query.conversion(gaussian.quantity(m)).factor * gaussian.unit * warp_slope(gaussian, m);
    const auto weight = static_cast<float>(
        std::sqrt(size / std::sqrt(std::max<double>(gaussian.variance(m), 1e-24))));
    kernels().f32.combine_rows({&m, &weight, 1}, gaussian.moves.read(), nullptr, product_[m],
                               first_.size());
  }
  kernels().column_dots(product_.read(), product_.read(), gaussian.size, first_.size(),
                        first_.data());
  for (int n = 0; n < first_.size(); ++n) {
    values[n] = kMeanAbsoluteNormal * first_[n] / gaussian.size;
  }
}

void SeriesValue::mean(const Query& query, const Gaussian& gaussian, double* values) {
  for (int m = 0; m < gaussian.size; ++m) {
    const double factor = query.conversion(gaussian.quantity(m)).factor;
    weights_[m] = static_cast<float>(factor * warp_slope(gaussian, m));
  }
  weigh_rows(weights_.data(), gaussian.moves.read(), gaussian.size, first_.size(), first_.data());
  second_.clear();
  combine_terms(gaussian.unit * query.share(), values);
  if (!query.is_chance) {
    return;
  }
  double sum = 0;
  double variance = 0;
  for (int m = 0; m < gaussian.size; ++m) {
    sum +=
        query.conversion(gaussian.quantity(m)).apply(gaussian.warps[m].inverse(gaussian.mean[m]));
    for (int k = m; k < gaussian.size; ++k) {
      variance += (k == m ? 1.0 : 2.0) * weights_[m] * weights_[k] * gaussian.covariance[m][k];
    }
  }
  value_chance_of_mean(query, query.share() * sum, square(gaussian.unit * query.share()) * variance,
                       std::span(values, first_.size()));
}

// With c the centred mean:  E ∂ᵤz = 2 cᵀu / (K − 1),  ∂ᵤ²z = 2 (uᵀu − (Σu)² / K) / (K − 1).
void SeriesValue::variance(const Gaussian& gaussian, double* values) {
  const int size = gaussian.size;
  const Rows<const float> moves = gaussian.moves.read();
  std::fill_n(weights_.begin(), size, 1.0F);
  weigh_rows(weights_.data(), moves, size, first_.size(), first_.data());
  kernels().column_dots(moves, moves, size, second_.size(), second_.data());
  for (int n = 0; n < second_.size(); ++n) {
    second_[n] -= first_[n] * first_[n] / static_cast<float>(size);
  }
  const double* mean = gaussian.mean.data();
  const double average = std::accumulate(mean, mean + size, 0.0) / size;
  for (int m = 0; m < size; ++m) {
    weights_[m] = static_cast<float>(std::clamp((mean[m] - average) / gaussian.unit, -1e15, 1e15));
  }
  weigh_rows(weights_.data(), moves, size, first_.size(), first_.data());
  combine_terms(2 * square(gaussian.unit) / (size - 1), values);
}

void SeriesValue::count(const Query& query, const Gaussian& gaussian, double* values) {
  for (int m = 0; m < gaussian.size; ++m) {
    weights_[m] = 1 / std::sqrt(gaussian.variance(m) + 1e-30F);
    lower_[m] = sampler_.edges(m).lower * weights_[m];
    upper_[m] = sampler_.edges(m).upper * weights_[m];
  }
  kernels().edge_terms(lower_.data(), upper_.data(), gaussian.size, edge_terms_.view());
  if (query.is_chance) {
    std::transform(lower_.begin(), lower_.begin() + gaussian.size, upper_.begin(), lower_.begin(),
                   [](float low, float high) {
                     return static_cast<float>(normal_cdf(high) - normal_cdf(low));
                   });
    multiply_others(std::span(lower_.data(), gaussian.size));
    kernels().scale_columns(edge_terms_.read(), lower_.data(), edge_terms_.view(), kCountTerms,
                            gaussian.size);
  }
  kernels().power_series(edge_terms_.read(), weights_.data(), gaussian.moves.read(), gaussian.size,
                         first_.size(), first_.data());
  std::copy(first_.begin(), first_.end(), values);
}

// The gradient of a maximum points at the winner, so E ∂ᵤz = E u[winner]. By Stein's identity
// E ∂ᵤ²z = E u[winner] · aᵀe, where e is the independent noise and a the whitened move.
void SeriesValue::sample_winners(const Gaussian& gaussian) {
  const int size = gaussian.size;
  Array<float>& wins = weights_;
  wins.clear();
  stein_sums_.clear();
  for (int tile = 0; tile < noise_.tiles(); ++tile) {
    sampler_.draw(noise_.tile(tile));
    sampler_.evaluate(sampler_.deviations(), outputs_.data(), winners_.data());
    sampler_.extreme_slopes(outputs_.data(), slopes_.data());
    kernels().scatter_winners(winners_.data(), slopes_.data(),
                              {noise_by_pair_[tile * kTilePairs], noise_by_pair_.read().stride},
                              size, stein_sums_.view(), wins.data());
  }
}

void SeriesValue::extreme(Gaussian& gaussian, double* values) {
  const int size = gaussian.size;
  const int sensors = first_.size();
  const Array<float>& wins = weights_;
  weigh_rows(wins.data(), gaussian.moves.read(), size, sensors, first_.data());
  multiply<float>({.rows = size,
                   .depth = size,
                   .columns = sensors,
                   .left = stein_sums_.read(),
                   .right = gaussian.whitened_moves().read(),
                   .out = product_.view()});
  kernels().column_dots(gaussian.moves.read(), product_.read(), size, sensors, second_.data());
  combine_terms(sampler_.gain() / noise_.samples(), values);
}

// With no gradient to hand, use Stein's identity throughout. For t = aᵀe:
// E ∂ᵤz = E z t  and  E ∂ᵤ²z = E (z − E z) t².
void SeriesValue::any_function(Gaussian& gaussian, double* values) {
  sampler_.evaluate_table(noise_, 0, noise_.tiles(), outputs_.data());
  const float average = kernels().summarize(outputs_.data(), noise_.samples()).mean;
  first_.clear();
  second_.clear();
  for (int tile = 0; tile < noise_.tiles(); ++tile) {
    multiply<float>({.rows = kTilePairs,
                     .depth = gaussian.size,
                     .columns = first_.size(),
                     .left = noise_.tile(tile),
                     .transpose_left = true,
                     .right = gaussian.whitened_moves().read(),
                     .out = readings_.view()});
    for (int pair = 0; pair < kTilePairs; ++pair) {
      const float plus = outputs_[tile * kTileSamples + pair];
      const float minus = outputs_[tile * kTileSamples + kTilePairs + pair];
      for (int n = 0; n < first_.size(); ++n) {
        const float reading = readings_[pair][n];
        first_[n] += (plus - minus) * reading;
        second_[n] += (plus + minus - 2 * average) * reading * reading;
      }
    }
  }
  combine_terms(sampler_.gain() / noise_.samples(), values);
}

void SeriesValue::combine_terms(double scale, double* values) const {
  for (int n = 0; n < first_.size(); ++n) {
    values[n] = square(scale) * (square(first_[n]) + square(second_[n]) / 2);
  }
}

}  // namespace edgecore
