#include "schedule/factor_poll_values.hpp"

#include <numeric>

#include "math/normal.hpp"
#include "math/sort_first.hpp"
#include "queries/chance.hpp"
#include "queries/factor_chance_value.hpp"
#include "queries/point_slopes.hpp"

namespace edgecore {
namespace {

constexpr int kPlanningSamples = 256;
constexpr int kStrip = 64;

// In the sensor's own unit.
double deviation_of(const Model& model, const FactorForecast& forecast, int sensor) {
  const Warp& warp = model.sensor_warp(sensor);
  return std::sqrt(forecast.variance(sensor)) / warp.slope(warp.inverse(forecast.means[sensor]));
}

// Puts the best devices first, and one more than there are late polls.
void rank_late_devices(const Occasion& occasion, std::span<const double> worths,
                       std::span<int> devices) {
  std::iota(devices.begin(), devices.end(), 0);
  sort_first(devices, std::min(occasion.late_polls + 1, size_of(devices)), [&](int a, int b) {
    return worths[a] > worths[b] || (worths[a] == worths[b] && a < b);
  });
}

}  // namespace

FactorPollValues::FactorPollValues(const Model& model, std::uint64_t seed)
    : now_(present(model.factors)),
      later_(now_),
      slopes_(present(model.factors)),
      noise_(Gaussian::noise_dimensions(model), kPlanningSamples, seed),
      noises_(model.sensors()),
      precisions_(model.sensors()),
      overlaps_(model.sensors()),
      line_(now_.root.rows()),
      moves_(model.sensors()),
      column_(line_),
      product_(line_),
      covariance_(line_.size(), line_.size()),
      weighted_(line_.size(), kStrip),
      transposed_(kStrip, line_.size()),
      by_sensor_(model.sensors()),
      late_by_sensor_(model.sensors()),
      late_worths_(model.sensors()),
      by_device_(model.devices.count()),
      plain_values_(model.devices.count()),
      late_(model.devices.count()) {
  if (model.adapts()) {
    point_slopes_.emplace_back(model.sensors());
  } else {
    answerer_.emplace(model, kPlanningSamples, 0.5);
  }
  if (FactorChanceValue::suits(model)) {
    chance_values_.emplace_back(model, seed);
  }
}

FactorPollValues::FactorPollValues(const FactorPollValues& other) = default;
FactorPollValues::FactorPollValues(FactorPollValues&& other) noexcept = default;
FactorPollValues& FactorPollValues::operator=(const FactorPollValues& other) = default;
FactorPollValues& FactorPollValues::operator=(FactorPollValues&& other) noexcept = default;
FactorPollValues::~FactorPollValues() = default;

void FactorPollValues::begin(const Model& model, const Belief& belief, const Conditions& conditions,
                             bool /*light*/) {
  model_ = &model;
  belief_ = &belief;
  conditions_ = conditions;
  wait_ = -1;
  now_.compute(model, belief, 0, conditions);
  unit_ = *std::ranges::max_element(now_.units);
  for (int n = 0; n < model.sensors(); ++n) {
    noises_[n] = model.sensor_noise[n] / square(now_.units[n]);
    const double variance = now_.shared_variances[n] + now_.own_variances[n] + noises_[n];
    // The floor stops rounding noise from looking like news when an exact sensor was just read.
    precisions_[n] = conditions.presences[n] / (variance + 1e-7);
  }
}

const FactorForecast& FactorPollValues::ahead(int wait) {
  wait = present(model_->factors).reach(wait).wait;
  const FactorForecast& then = wait == 0 ? now_ : later_;
  if (wait != wait_) {
    wait_ = wait;
    if (wait == 0) {
      overlaps_ = now_.shared_variances;
    } else {
      later_.compute(*model_, *belief_, wait, conditions_);
      kernels().column_dots(now_.root.read(), later_.root.read(), now_.rank, overlaps_.size(),
                            overlaps_.data());
    }
  }
  return then;
}

void FactorPollValues::compute(const Query& query, const Occasion& occasion, double* values) {
  if (query.is_each && !point_slopes_.empty()) {
    value_each(query, occasion.withins, values);
    leave_quickest_for_later(query, occasion, values);
    return;
  }
  if (!occasion.withins.empty()) {
    value_gaussian_each(query, occasion, values);
    return;
  }
  value_statistic(query, occasion, values);
  if (query.is_chance && query.kind == QueryKind::kMean) {
    value_chance_of_mean(query, slopes_.centre, line_variance_, std::span(values, late_.size()));
    value_chance_of_mean(query, slopes_.centre, line_variance_, std::span(&late_worth_, 1));
  }
}

void FactorPollValues::compute_accurately(const Query& query, const NoiseTable& /*noise*/,
                                          int passes, double* values) {
  if (query.is_chance && !chance_values_.empty()) {
    chance_values_[0].compute(*model_, query, now_, conditions_.presences, passes, values);
  } else {
    compute(query, {}, values);
  }
}

void FactorPollValues::value_each(const Query& query, std::span<const double> withins,
                                  double* values) {
  const Outlook& points = *conditions_.points;
  std::ranges::fill(by_sensor_, 0.0);
  for (const int n : query.members) {
    const double factor = conditions_.uses_action_values ? points.worth_factor(n) : 1;
    by_sensor_[n] =
        conditions_.presences[n] * factor * points.plain_worth(n) / points.unit(n, withins);
  }
  model_->devices.add_up(by_sensor_.data(), values);
}

// Only a point's last reading before the query counts, and the quickest stray least if they go
// last.
void FactorPollValues::leave_quickest_for_later(const Query& query, const Occasion& occasion,
                                                double* values) {
  if (occasion.late_polls == 0) {
    return;
  }
  const Outlook& points = *conditions_.points;
  for (const int n : query.members) {
    by_sensor_[n] /= std::pow(1 + std::max(points.past(n).age(points.now()), 1.0), 1.5);
  }
  model_->devices.add_up(by_sensor_.data(), by_device_.data());
  for (int d = 0; d < size_of(late_); ++d) {
    by_device_[d] *= occasion.yields[d];
  }
  rank_late_devices(occasion, by_device_, late_);
  for (const int d : late_devices(occasion)) {
    values[d] = 0;
  }
}

// Counts only what a reading tells of its own quantity.
void FactorPollValues::value_gaussian_each(const Query& query, const Occasion& occasion,
                                           double* values) {
  const FactorForecast& then = ahead(occasion.wait);
  std::ranges::fill(by_sensor_, 0.0);
  for (const int n : query.members) {
    const double deviation = deviation_of(*model_, then, n);
    const double variance = then.shared_variances[n] + then.own_variances[n] + 1e-20;
    const double explained =
        std::min(square(overlaps_[n] + then.own_covariances[n]) * precisions_[n] / variance, 1.0);
    by_sensor_[n] = deviation / gaussian_error_unit(occasion.withins[n], deviation) *
                    (1 - std::sqrt(1 - explained)) / size_of(query.members);
  }
  model_->devices.add_up(by_sensor_.data(), values);
}

void FactorPollValues::deviations(const Query& query, int wait, double* out) {
  const FactorForecast& then = ahead(wait);
  for (const int n : query.members) {
    out[n] = deviation_of(*model_, then, n);
  }
}

double FactorPollValues::line_variance(const FactorForecast& then) const {
  double variance = std::inner_product(line_.data(), line_.data() + then.rank, line_.data(), 0.0);
  for (int n = 0; n < model_->sensors(); ++n) {
    variance += square(slopes_.slopes[n]) * then.own_variances[n];
  }
  return square(slopes_.scale) * variance;
}

double FactorPollValues::catch_up(int sensor) const {
  return !point_slopes_.empty() ? conditions_.presences[sensor] *
                                      point_slopes_[0].catch_ups[sensor] / square(slopes_.scale)
                                : 0;
}

void FactorPollValues::value_statistic(const Query& query, const Occasion& occasion,
                                       double* values) {
  const FactorForecast& then = ahead(occasion.wait);
  const int sensors = model_->sensors();
  if (!point_slopes_.empty()) {
    point_slopes_[0].compute(query, *conditions_.points, then, slopes_);
  } else {
    slopes_.compute(query, *model_, then);
  }
  weigh_rows(slopes_.frame.data(), now_.root.read(), now_.rank, sensors, moves_.data());
  const bool is_squared = slopes_.power > 1;
  const bool is_cubed = slopes_.power > 2;
  for (int n = 0; n < sensors; ++n) {
    const double covariance =
        overlaps_[n] + then.own_covariances[n] - moves_[n] * slopes_.frame_unit / then.units[n];
    const double correlation =
        std::min(square(covariance) * precisions_[n] / slopes_.variances[n], 1.0);
    late_by_sensor_[n] = by_sensor_[n] = slopes_.remainders[n] * correlation *
                                             (is_squared ? correlation : 1) *
                                             (is_cubed ? correlation : 1) +
                                         catch_up(n);
  }
  kernels().row_dots(then.root.read(), slopes_.slopes.data(), then.rank, sensors, line_.data());
  weigh_rows(line_.data(), now_.root.read(), now_.rank, sensors, moves_.data());
  for (int n = 0; n < sensors; ++n) {
    by_sensor_[n] +=
        square(moves_[n] + slopes_.slopes[n] * then.own_covariances[n]) * precisions_[n];
  }
  if (query.is_chance) {
    line_variance_ = line_variance(then);
  }
  if (query.kind == QueryKind::kState) {
    add_shared_state_values(then);
  }
  if (occasion.late_polls == 0) {
    add_up(values);
    return;
  }
  add_up(plain_values_.data());
  choose_late_polls(occasion, then);
  late_worth_ = 0;
  for (const int d : late_devices(occasion)) {
    late_worth_ += late_value(occasion, d);
  }
  discount_late_polls(occasion, then);
  add_up(values);
  // For the others the late polls are seldom alike in worth, and real logs do better without.
  if (query.kind == QueryKind::kState || query.kind == QueryKind::kMean) {
    credit_freed_polls(occasion, values);
  }
}

void FactorPollValues::add_up(double* values) const {
  model_->devices.add_up(by_sensor_.data(), values);
  const double unit = square(slopes_.scale);
  for (int d = 0, devices = size_of(late_); d < devices; ++d) {
    values[d] = values[d] < 1e100 ? values[d] * unit : 0;
  }
}

double FactorPollValues::late_value(const Occasion& occasion, int device) const {
  return square(slopes_.scale) * by_device_[device] / std::max(occasion.yields[device], 1e-100);
}

// Polling a late device now frees its poll for the next best, at the price of an older reading.
void FactorPollValues::credit_freed_polls(const Occasion& occasion, double* values) const {
  const std::span<const int> late = late_devices(occasion);
  const int next = late_[late.size()];
  const double freed =
      late_value(occasion, next) * std::min(values[next] / (plain_values_[next] + 1e-300), 1.0);
  for (const int d : late) {
    values[d] = std::max(values[d], std::min(plain_values_[d],
                                             freed - (late_value(occasion, d) - plain_values_[d])));
  }
}

std::span<const int> FactorPollValues::late_devices(const Occasion& occasion) const {
  return std::span(late_).first(std::min(occasion.late_polls, size_of(late_) - 1));
}

// What each reading tells of the other members.
void FactorPollValues::add_shared_state_values(const FactorForecast& then) {
  const int sensors = model_->sensors();
  const int rank = now_.rank;
  for (int n = 0; n < sensors; ++n) {
    moves_[n] = static_cast<float>(slopes_.remainders[n] / slopes_.variances[n]);
    by_sensor_[n] -= moves_[n] * square(overlaps_[n]) * precisions_[n];
  }
  covariance_.clear();
  for (int first = 0; first < sensors; first += kStrip) {
    const int width = std::min(kStrip, sensors - first);
    kernels().scale_columns(then.root.read(0, first), moves_.data() + first, weighted_.view(), rank,
                            width);
    kernels().f32.transpose(weighted_.read(), transposed_.view(), rank, width);
    multiply<float>({.rows = rank,
                     .depth = width,
                     .columns = rank,
                     .left = then.root.read(0, first),
                     .right = transposed_.read(),
                     .addend = covariance_[0],
                     .out = covariance_.view()});
  }
  for (int first = 0; first < sensors; first += kStrip) {
    const int width = std::min(kStrip, sensors - first);
    multiply<float>({.rows = rank,
                     .depth = rank,
                     .columns = width,
                     .left = covariance_.read(),
                     .right = now_.root.read(0, first),
                     .out = weighted_.view()});
    kernels().column_dots(weighted_.read(), now_.root.read(0, first), rank, width,
                          moves_.data() + first);
  }
  for (int n = 0; n < sensors; ++n) {
    by_sensor_[n] = std::max(by_sensor_[n] + moves_[n] * precisions_[n], 0.0);
  }
}

void FactorPollValues::choose_late_polls(const Occasion& occasion, const FactorForecast& then) {
  const Devices& devices = model_->devices;
  weigh_rows(line_.data(), then.root.read(), then.rank, moves_.size(), moves_.data());
  for (int n = 0, sensors = moves_.size(); n < sensors; ++n) {
    const double variance = then.shared_variances[n] + then.own_variances[n] + 1e-7;
    const double move = moves_[n] + slopes_.slopes[n] * then.own_variances[n];
    late_worths_[n] = conditions_.presences[n] * (square(move) + slopes_.remainders[n] * variance) /
                          (variance + noises_[n]) +
                      catch_up(n);
  }
  devices.add_up(late_worths_.data(), by_device_.data());
  for (int d = 0, count = devices.count(); d < count; ++d) {
    by_device_[d] = by_device_[d] > 0 ? by_device_[d] * occasion.yields[d] : 0;
  }
  rank_late_devices(occasion, by_device_, late_);
}

// Values each reading as if the late polls had been made too. Which those will be is not certain,
// so some of the plain value stays.
void FactorPollValues::discount_late_polls(const Occasion& occasion, const FactorForecast& then) {
  const int rank = then.rank;
  covariance_.set_identity();
  for (const int device : late_devices(occasion)) {
    for (const int n : model_->devices.sensors_of(device)) {
      if (conditions_.presences[n] == 0) {
        continue;
      }
      const double own = then.own_variances[n] + 1e-7;
      const double noisy = own + noises_[n];
      const auto told = static_cast<float>(own / noisy);
      for (int i = 0; i < rank; ++i) {
        column_[i] = then.root[i][n];
        line_[i] -= told * slopes_.slopes[n] * column_[i];
      }
      weigh_rows(column_.data(), covariance_.read(), rank, rank, product_.data());
      const float shared =
          std::inner_product(column_.data(), column_.data() + rank, product_.data(), 0.0F);
      const auto scale = static_cast<float>(-1 / (std::max(shared, 0.0F) * 1.0001 + noisy));
      for (int i = 0; i < rank; ++i) {
        column_[i] = scale * product_[i];
      }
      add_outer(covariance_.view(), column_.data(), product_.data(), rank, rank);
      slopes_.slopes[n] *= 1 - told;
      late_by_sensor_[n] *= square(1 - told);
    }
  }
  weigh_rows(line_.data(), covariance_.read(), rank, rank, product_.data());
  weigh_rows(product_.data(), now_.root.read(), now_.rank, moves_.size(), moves_.data());
  const double certainty = kLateCertainty;
  for (int n = 0; n < moves_.size(); ++n) {
    const double move = moves_[n] + slopes_.slopes[n] * then.own_covariances[n];
    by_sensor_[n] +=
        certainty * (square(move) * precisions_[n] + late_by_sensor_[n] - by_sensor_[n]);
  }
}

void FactorPollValues::state_values(int wait, std::span<const int> quantities, Array<float>& out) {
  const FactorForecast& then = ahead(wait);
  // With points, the unit of each is that of its distribution.
  const auto unit = [&](int n) {
    const Outlook* points = conditions_.points;
    return points == nullptr
               ? then.units[n]
               : then.units[n] * std::sqrt((*points)[n].variance) / points->filter_deviation(n);
  };
  double largest = 1e-150;
  out.clear();
  for (const int n : quantities) {
    largest = std::max(largest, unit(n));
  }
  const double scale = 1 / (largest * std::sqrt(size_of(quantities)));
  for (const int n : quantities) {
    const double move = unit(n) * scale * (overlaps_[n] + then.own_covariances[n]);
    out[model_->devices.device_of(n)] +=
        static_cast<float>(std::min(square(move) * precisions_[n], 1e30));
  }
}

double FactorPollValues::likeness(int first, int second) const {
  float covariance = 0;
  for (int i = 0; i < now_.rank; ++i) {
    covariance += now_.root[i][first] * now_.root[i][second];
  }
  return std::min(square(covariance) * precisions_[first] * precisions_[second], 1.0);
}

double FactorPollValues::mse(const Query& query, int wait) {
  if (answerer_) {
    answerer_->look_ahead(*model_, *belief_, wait, conditions_);
    return answerer_->answer(query, noise_, 0, {}).mse;
  }
  const FactorForecast& then = ahead(wait);
  point_slopes_[0].compute(query, *conditions_.points, then, slopes_);
  kernels().row_dots(then.root.read(), slopes_.slopes.data(), then.rank, model_->sensors(),
                     line_.data());
  const double remainder = std::reduce(slopes_.remainders.begin(), slopes_.remainders.end(), 0.0);
  const double variance = line_variance(then) + square(slopes_.scale) * remainder;
  if (query.is_chance && query.kind == QueryKind::kMean) {
    const double chance = normal_cdf(excess(query, slopes_.centre, variance));
    return chance * (1 - chance);
  }
  return variance + square(point_slopes_[0].bias);
}

Expectation FactorPollValues::sensed(int sensor) const {
  return {now_.means[sensor] / unit_, now_.variance(sensor) / square(unit_)};
}

}  // namespace edgecore
