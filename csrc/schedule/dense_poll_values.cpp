#include "schedule/dense_poll_values.hpp"

#include <functional>
#include <numeric>
#include <utility>

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr int kPlanningSamples = 256;

void discard_if_overflowed(std::span<double> values) {
  if (!std::isfinite(std::reduce(values.begin(), values.end()))) [[unlikely]] {
    std::ranges::fill(values, 0.0);
  }
}

// In the quantity's own unit.
double deviation_of(const Gaussian& gaussian, int member) {
  const Warp& warp = gaussian.warps[member];
  return gaussian.unit * std::sqrt(gaussian.variance(member)) /
         warp.slope(warp.inverse(gaussian.mean[member]));
}

}  // namespace

DensePollValues::DensePollValues(const Model& model, std::uint64_t seed)
    : forecast_(model),
      series_(model, kPlanningSamples, seed),
      light_series_(model, kTileSamples, seed),
      quadrature_(model),
      chance_(model, seed),
      by_sensor_(model.sensors()),
      by_device_(model.devices.count()),
      late_sensors_(Forecast::kMostLateSensors) {}

void DensePollValues::begin(const Model& model, const Belief& belief, const Conditions& conditions,
                            bool light) {
  model_ = &model;
  light_ = light;
  presences_ = conditions.presences;
  forecast_.begin(model, belief, conditions);
}

void DensePollValues::compute(const Query& query, const Occasion& occasion, double* values) {
  gaussian_ = &forecast_.ahead(occasion.wait, query);
  if (!occasion.withins.empty()) {
    value_each(occasion.withins, values);
    return;
  }
  series().compute(query, *gaussian_, by_sensor_.data());
  add_up(values);
  if (occasion.late_polls == 0) {
    return;
  }
  if (!forecast_.senses_quantities()) {
    late_worth_ = *std::max_element(values, values + size_of(by_device_));
    return;
  }
  recompute(query, forecast_.moves_beside(query, choose_late_sensors(query, occasion)),
            by_device_.data());
  for (int d = 0; d < size_of(by_device_); ++d) {
    values[d] += kLateCertainty * (by_device_[d] - values[d]);
  }
}

// The fall in the members' mean absolute errors, each in its own `within`.
void DensePollValues::value_each(std::span<const double> withins, double* values) {
  const Gaussian& gaussian = *gaussian_;
  std::ranges::fill(by_sensor_, 0.0);
  for (int m = 0; m < gaussian.size; ++m) {
    const double variance = gaussian.variance(m);
    const double deviation = deviation_of(gaussian, m);
    const double error = deviation / gaussian_error_unit(withins[gaussian.quantity(m)], deviation);
    for (int n = 0; variance > 0 && n < size_of(by_sensor_); ++n) {
      const double explained = std::min(square(gaussian.moves[m][n]) / variance, 1.0);
      by_sensor_[n] += error * (1 - std::sqrt(1 - explained)) / gaussian.size;
    }
  }
  add_up(values);
}

void DensePollValues::deviations(const Query& query, int wait, double* out) {
  const Gaussian& gaussian = forecast_.ahead(wait, query);
  for (int m = 0; m < gaussian.size; ++m) {
    out[query.members[m]] = deviation_of(gaussian, m);
  }
}

void DensePollValues::recompute(const Query& query, Matrix<float>& moves, double* values) {
  gaussian_->swap_moves(moves);
  series().recompute(query, *gaussian_, by_sensor_.data());
  gaussian_->swap_moves(moves);
  add_up(values);
}

std::span<const int> DensePollValues::choose_late_sensors(const Query& query,
                                                          const Occasion& occasion) {
  recompute(query, forecast_.late_moves(query), by_device_.data());
  std::ranges::transform(by_device_, occasion.yields, by_device_.begin(), std::multiplies{});
  int count = 0;
  late_worth_ = 0;
  const int polls =
      std::min({occasion.late_polls, size_of(by_device_) - 1, size_of(late_sensors_)});
  for (int poll = 0; poll < polls; ++poll) {
    const auto best = std::ranges::max_element(by_device_);
    const auto device = static_cast<int>(best - by_device_.begin());
    late_worth_ += std::exchange(*best, -1) / std::max(occasion.yields[device], 1e-100);
    for (const int sensor : model_->devices.sensors_of(device)) {
      if (presences_[sensor] > 0 && count < size_of(late_sensors_)) {
        late_sensors_[count++] = sensor;
      }
    }
  }
  return std::span(late_sensors_).first(count);
}

void DensePollValues::compute_accurately(const Query& query, const NoiseTable& noise, int passes,
                                         double* values) {
  gaussian_ = &forecast_.ahead(0, query);
  if (query.is_chance) {
    chance_.compute(*model_, query, *gaussian_, noise, passes, values);
    return;
  }
  if (SeriesValue::is_exact(query, *gaussian_)) {
    series().compute(query, *gaussian_, by_sensor_.data());
  } else {
    quadrature_.compute(query, *gaussian_, noise, passes, by_sensor_.data());
  }
  add_up(values);
}

void DensePollValues::add_up(double* values) {
  discard_if_overflowed(by_sensor_);
  model_->devices.add_up(by_sensor_.data(), values);
}

void DensePollValues::compute_late(const Query& query, Array<double>& values,
                                   Array<float>& overlaps) {
  if (!forecast_.senses_quantities() || model_->devices.widest() > 1) {
    return;
  }
  recompute(query, forecast_.late_moves(query), values.data());
  const auto best = std::ranges::max_element(values) - values.begin();
  forecast_.correlations_with_late(static_cast<int>(best), overlaps.data());
}

}  // namespace edgecore
