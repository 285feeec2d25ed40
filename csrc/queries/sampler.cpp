#include "queries/sampler.hpp"

#include <numeric>

#include "math/normal.hpp"

namespace edgecore {
namespace {

// Far enough to be out of any sample's reach, and near enough to be squared.
float bounded(double value) { return static_cast<float>(std::clamp(value, -1e15, 1e15)); }

}  // namespace

Sampler::Sampler(int capacity)
    : centre_(capacity),
      far_edge_(capacity),
      moved_centre_(capacity),
      deviations_(capacity, kTilePairs),
      rows_(capacity * kTileSamples),
      row_values_(kTileSamples) {}

void Sampler::aim(const Query& query, Gaussian& gaussian) {
  query_ = &query;
  gaussian_ = &gaussian;
  if (has_extreme_kernel()) {
    aim_at_extreme();
  } else if (query.kind == QueryKind::kCount) {
    aim_at_count();
  } else if (has_spread_kernel()) {
    aim_at_spread();
  } else {
    centre_.clear();
    origin_ = gain_ = 0;  // the first tile settles them
  }
}

// The samples come in pairs of opposite sign, so a minimum is the maximum about the negated mean.
void Sampler::aim_at_extreme() {
  const double sign = query_->kind == QueryKind::kMax ? 1 : -1;
  const double* mean = gaussian_->mean.data();
  const int size = gaussian_->size;
  double best = sign * mean[0];
  for (int m = 1; m < size; ++m) {
    best = std::max(best, sign * mean[m]);
  }
  const double scale = 1 / gaussian_->unit;
  for (int m = 0; m < size; ++m) {
    centre_[m] = bounded((sign * mean[m] - best) * scale);
  }
  if (const Warp& warp = gaussian_->warps[0]; warp.active()) {
    sinh_offset_ = bounded(best / warp.scale);
    sinh_factor_ = bounded(gaussian_->unit / warp.scale);
    origin_ = warp.origin;
    gain_ = sign * warp.scale;
  } else {
    origin_ = sign * best;
    gain_ = sign * gaussian_->unit;
  }
  const Warp& warp = gaussian_->warps[0];
  is_limited_ = std::isfinite(warp.floor) || std::isfinite(warp.ceiling);
  lowest_output_ = bounded(((sign > 0 ? warp.floor : warp.ceiling) - origin_) / gain_);
  highest_output_ = bounded(((sign > 0 ? warp.ceiling : warp.floor) - origin_) / gain_);
}

void Sampler::aim_at_count() {
  const double scale = 1 / gaussian_->unit;
  for (int m = 0; m < gaussian_->size; ++m) {
    const auto [low, high] = gaussian_->warped_range(m, query_->range_of(gaussian_->quantity(m)));
    centre_[m] = bounded((low - gaussian_->mean[m]) * scale);
    far_edge_[m] = bounded((high - gaussian_->mean[m]) * scale);
  }
  origin_ = 0;
  gain_ = 1;
}

void Sampler::aim_at_spread() {
  const int size = gaussian_->size;
  const double* mean = gaussian_->mean.data();
  const double average = std::accumulate(mean, mean + size, 0.0) / size;
  origin_ = 0;
  for (int m = 0; m < size; ++m) {
    centre_[m] = bounded((mean[m] - average) / gaussian_->unit);
    origin_ += square(mean[m] - average) / (size - 1);
  }
  gain_ = square(gaussian_->unit) / (size - 1);
}

void Sampler::evaluate(const Matrix<float>& deviations, float* out, std::int32_t* winners) {
  const int size = gaussian_->size;
  if (has_extreme_kernel()) {
    evaluate_extreme(deviations[0], centre_.data(), out, winners);
  } else if (query_->kind == QueryKind::kCount) {
    kernels().tile_count(deviations[0], centre_.data(), far_edge_.data(), size, out);
  } else if (has_spread_kernel()) {
    kernels().tile_spread(deviations[0], centre_.data(), size, out);
  } else {
    evaluate_rows(deviations, centre_.data(), out, winners);
  }
}

void Sampler::evaluate_moved(const Matrix<float>& deviations, int sensor, float distance,
                             float* out) {
  const float signed_distance =
      query_->kind == QueryKind::kMin && has_extreme_kernel() ? -distance : distance;
  for (int m = 0; m < gaussian_->size; ++m) {
    moved_centre_[m] = centre_[m] + signed_distance * gaussian_->moves[m][sensor];
  }
  if (has_extreme_kernel()) {
    evaluate_extreme(deviations[0], moved_centre_.data(), out, nullptr);
  } else {
    evaluate_rows(deviations, moved_centre_.data(), out, nullptr);
  }
}

void Sampler::evaluate_table(const NoiseTable& table, int window, int tiles, float* out) {
  for (int tile = 0; tile < tiles; ++tile, out += kTileSamples) {
    draw(table.tile(tile, window));
    evaluate(deviations_, out);
  }
}

void Sampler::evaluate_extreme(const float* deviations, const float* centre, float* out,
                               std::int32_t* winners) const {
  const Kernels& kernel = kernels();
  if (winners == nullptr) {
    kernel.tile_max(deviations, centre, gaussian_->size, out);
  } else {
    kernel.tile_argmax(deviations, centre, gaussian_->size, out, winners);
  }
  if (gaussian_->warped) {
    kernel.sinh(out, kTileSamples, sinh_offset_, sinh_factor_);
  }
  for (int s = 0; is_limited_ && s < kTileSamples; ++s) {
    out[s] = std::clamp(out[s], lowest_output_, highest_output_);
  }
}

void Sampler::extreme_slopes(const float* outputs, float* slopes) const {
  if (!gaussian_->warped) {
    std::fill_n(slopes, kTileSamples, 1.0F);
    return;
  }
  for (int s = 0; s < kTileSamples; ++s) {
    slopes[s] = sinh_factor_ * std::sqrt(1 + outputs[s] * outputs[s]);
  }
}

void Sampler::evaluate_rows(const Matrix<float>& deviations, const float* shifts, float* out,
                            std::int32_t* winners) {
  const int size = gaussian_->size;
  const double unit = gaussian_->unit;
  for (int m = 0; m < size; ++m) {
    const double centre = gaussian_->mean[m] + unit * shifts[m];
    for (int p = 0; p < kTilePairs; ++p) {
      const double deviation = unit * deviations[m][p];
      rows_[p * size + m] = gaussian_->warps[m].inverse(centre + deviation);
      rows_[(kTilePairs + p) * size + m] = gaussian_->warps[m].inverse(centre - deviation);
    }
  }
  evaluate_statistic(*query_, rows_.data(), kTileSamples, row_values_.data());
  for (int s = 0; winners != nullptr && s < kTileSamples; ++s) {
    const double* row = &rows_[s * size];
    winners[s] = static_cast<std::int32_t>(std::find(row, row + size - 1, row_values_[s]) - row);
  }
  if (gain_ == 0) {
    origin_ = row_values_[0];
    for (const double value : row_values_) {
      gain_ = std::max(gain_, std::abs(value - origin_));
    }
    // A constant tile says nothing of the scale, but later tiles must share its origin.
    if (gain_ == 0) {
      gain_ = unit;
    }
  }
  for (int s = 0; s < kTileSamples; ++s) {
    out[s] = bounded((row_values_[s] - origin_) / gain_);
  }
}

}  // namespace edgecore
