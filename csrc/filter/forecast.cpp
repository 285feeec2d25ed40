#include "filter/forecast.hpp"

#include <utility>

#include "math/normal.hpp"

namespace edgecore {
namespace {

// Moves `rows` of `matrix`, which ascend, to its top.
void gather_rows(Matrix<float>& matrix, std::span<const int> rows) {
  for (int i = 0; i < size_of(rows); ++i) {
    if (rows[i] != i) {
      std::copy_n(matrix[rows[i]], matrix.columns(), matrix[i]);
    }
  }
}

// Of one sensor's own quantity, which may be in far smaller units than the others.
double typical_variance(const Model& model, int sensor) {
  double variance = 0;
  for (const Dynamics& dynamics : model.dynamics) {
    variance = std::max(variance, model.observations[0].row_variance(sensor, dynamics.noise));
  }
  for (const LinearMap<double>& observation : std::span(model.observations).subspan(1)) {
    variance = std::max(variance, observation.row_variance(sensor, model.dynamics[0].noise));
  }
  return variance > 0 ? variance : square(model.unit());
}

bool always_senses_quantities(const Model& model) {
  return std::ranges::all_of(model.observations, [&](const LinearMap<double>& observation) {
    return observation.transposed() == model.readout.transposed();
  });
}

}  // namespace

Forecast::Forecast(const Model& model)
    : senses_quantities_(always_senses_quantities(model)),
      horizons_(model),
      observation_(model.sensors(), model.states()),
      least_noises_(model.sensors()),
      noises_(model.sensors()),
      late_noises_(model.sensors()),
      state_(model.states()),
      next_state_(model.states()),
      covariance_(model.states(), model.states()),
      gains_(model.states(), model.sensors()),
      product_(model.states(), model.quantities()),
      scratch_(std::max(model.sensors(), model.quantities()), model.states()),
      spare_moves_(model.quantities(), model.sensors()),
      late_gains_(kMostLateSensors, model.quantities()),
      sensed_means_(model.sensors()),
      sensed_variances_(model.sensors()),
      scales_(model.sensors()),
      by_sensor_(model.sensors()),
      whole_(model.quantities(), model.sensors()),
      part_(whole_) {
  forget(model);
  horizons_.extend(model, kLongestLook);
}

void Forecast::forget(const Model& model) {
  unit_ = model.unit();
  horizons_.restart(slot_, unit_);
  for (int n = 0; n < model.sensors(); ++n) {
    // The floor stops rounding noise from looking like news when an exact sensor was just read.
    least_noises_[n] = 1e-7 * typical_variance(model, n);
  }
  take_sensors(model);
}

void Forecast::take_sensors(const Model& model) {
  observation_.assign(model.observation_in(slot_).transposed().read(), true);
  write_noises(model, slot_, noises_);
  late_noises_ = noises_;
}

void Forecast::write_noises(const Model& model, std::int64_t slot, Array<float>& out) const {
  for (int n = 0; n < model.sensors(); ++n) {
    const double variance = model.sensor_noise_in(slot, n) + least_noises_[n];
    out[n] = static_cast<float>(std::clamp(variance / square(unit_), 1e-30, 1e30));
  }
}

void Forecast::begin(const Model& model, const Belief& belief, const Conditions& conditions) {
  const Kernels& kernel = kernels();
  const int states = model.states();
  const int sensors = model.sensors();
  if (model.dynamics.size() > 1 && belief.slot != slot_) {
    horizons_.restart(belief.slot, unit_);
  }
  model_ = &model;
  if (std::exchange(slot_, belief.slot) != belief.slot && model.readings_vary()) {
    take_sensors(model);
  }
  const LinearMap<double>& observation = model.observation_in(slot_);
  time_ = belief.time;
  extra_noise_ = static_cast<float>(conditions.noise_scale - 1);
  drifts_ = conditions.drifts;
  wait_ = 0;
  projected_ = false;
  state_ = belief.mean;
  model.add_baseline(state_.data(), time_, next_state_.data());
  observation.apply(next_state_.data(), sensed_means_.data());
  const double scale = 1 / unit_;
  kernel.narrow(belief.covariance.read(), square(scale), covariance_.view(), states, states);

  Rows<const float> cross = covariance_.read();
  if (!observation.is_identity()) {
    observation_.apply_transposed(covariance_, scratch_, gains_);
    cross = gains_.read();
  }
  kernel.column_dots(observation_.transposed().read(), cross, states, sensors,
                     sensed_variances_.data());
  for (int n = 0; n < sensors; ++n) {
    sensed_means_[n] *= scale;
    sensed_variances_[n] = std::max(sensed_variances_[n], 0.0F);
    scales_[n] = reading_scale(n, sensed_variances_[n]);
  }
  kernel.scale_columns(cross, scales_.data(), gains_.view(), states, sensors);
  for (int device = 0; model.devices.widest() > 1 && device < model.devices.count(); ++device) {
    separate_readings(model.devices.sensors_of(device), conditions.presences);
  }
}

// Takes from each gain what the sensors before it have told. A sensor that is often missing
// counts as a noisier one.
void Forecast::separate_readings(std::span<const int> sensors, std::span<const double> presences) {
  constexpr float kLeastLeft = 1e-5F;  // of a variance; less is rounding noise
  const int states = gains_.rows();
  for (int j = 0; j < size_of(sensors); ++j) {
    const int sensor = sensors[j];
    const SparseRow<float> row = observation_.row(sensor);
    float variance = sensed_variances_[sensor];
    for (const int earlier : sensors.first(j)) {
      float shared = 0;
      for (int k = 0; k < row.size; ++k) {
        shared += row.weights[k] * gains_[row.columns[k]][earlier];
      }
      variance -= shared * shared;
      for (int m = 0; m < states; ++m) {
        gains_[m][sensor] -= shared * scales_[sensor] * gains_[m][earlier];
      }
    }
    const float scale =
        std::sqrt(static_cast<float>(presences[sensor])) *
        reading_scale(sensor, std::max(variance, kLeastLeft * sensed_variances_[sensor])) /
        scales_[sensor];
    for (int m = 0; m < states; ++m) {
      gains_[m][sensor] *= scale;
    }
  }
}

Gaussian& Forecast::ahead(int wait, const Query& query) {
  wait = horizons_.extend(*model_, wait);
  if (!projected_ || wait > wait_) {
    project(wait);
    projected_ = true;
  }
  const bool is_whole = size_of(query.members) == whole_.size;
  if (!is_whole) {
    part_.select(whole_, query.members);
  }
  Gaussian& gaussian = is_whole ? whole_ : part_;
  gaussian.take_warps(*model_, query.members);
  gaussian.align_moves(model_->devices);
  return gaussian;
}

void Forecast::project(int wait) {
  const Model& model = *model_;
  for (; wait_ < wait; ++wait_) {
    model.dynamics_into(slot_ + wait_ + 1).transition.apply(state_.data(), next_state_.data());
    std::swap(state_, next_state_);
  }
  model.add_baseline(state_.data(), time_ + wait * model.step, next_state_.data());
  model.readout.apply(next_state_.data(), whole_.mean.data());
  whole_.reset(model.quantities(), unit_);
  if (model.readings_vary()) {
    write_noises(model, slot_ + wait, late_noises_);
  }
  if (wait == 0 && model.readout.is_identity()) {
    whole_.covariance = covariance_;
    whole_.moves = gains_;
    return;
  }
  const Horizon& horizon = horizons_[wait];
  horizon.reach.apply_transposed(covariance_, scratch_, product_);
  horizon.reach.apply(product_, model.quantities(), horizon.noise[0], whole_.covariance,
                      Shape::kUpperResult);
  add_multiple(whole_.covariance, extra_noise_, horizon.noise);
  for (const UnknownSensor& unknown : model.unknown) {
    whole_.covariance[unknown.quantity][unknown.quantity] +=
        static_cast<float>(wait * drifts_[unknown.sensor] / square(unit_));
  }
  horizon.reach.apply(gains_, model.sensors(), nullptr, whole_.moves);
}

void Forecast::state_values(int wait, std::span<const int> quantities, Array<float>& out) {
  wait = horizons_.extend(*model_, wait);
  const int size = size_of(quantities);
  Rows<const float> moves = gains_.read();
  if (wait > 0 || !model_->readout.is_identity() || size < model_->quantities()) {
    horizons_[wait].reach.apply(gains_, by_sensor_.size(), nullptr, spare_moves_);
    gather_rows(spare_moves_, quantities);
    moves = spare_moves_.read();
  }
  kernels().column_dots(moves, moves, size, by_sensor_.size(), by_sensor_.data());
  model_->devices.add_up(by_sensor_.data(), out.data());
  const float share = 1 / static_cast<float>(size);
  for (float& value : out) {
    value *= share;
  }
}

Matrix<float>& Forecast::late_moves(const Query& query) {
  const int size = whole_.size;
  kernels().f32.mirror_upper(whole_.covariance.view(), size);
  for (int n = 0; n < size; ++n) {
    scales_[n] = late_reading_scale(n, whole_.covariance[n][n]);
  }
  kernels().scale_columns(whole_.covariance.read(), scales_.data(), spare_moves_.view(), size,
                          size);
  gather_rows(spare_moves_, query.members);
  return spare_moves_;
}

// Each late reading in turn takes its part out of the moves, and out of the readings' variances.
Matrix<float>& Forecast::moves_beside(const Query& query, std::span<const int> late_sensors) {
  constexpr float kLeastLeft = 1e-3F;
  const int size = whole_.size;
  Array<float>& left = scales_;
  Array<float>& overlaps = by_sensor_;
  std::ranges::fill(left, 1.0F);
  spare_moves_ = whole_.moves;
  for (int k = 0; k < size_of(late_sensors); ++k) {
    const int late = late_sensors[k];
    float* gain = late_gains_[k];
    std::copy_n(whole_.covariance[late], size, gain);
    for (int earlier = 0; earlier < k; ++earlier) {
      const float shared = late_gains_[earlier][late];
      for (int m = 0; m < size; ++m) {
        gain[m] -= shared * late_gains_[earlier][m];
      }
    }
    const float scale =
        late_reading_scale(late, std::max(gain[late], kLeastLeft * whole_.covariance[late][late]));
    for (int n = 0; n < size; ++n) {
      gain[n] *= scale;
      overlaps[n] = -scale * spare_moves_[late][n];
      left[n] -= overlaps[n] * overlaps[n];
    }
    add_outer(spare_moves_.view(), gain, overlaps.data(), size, size);
  }
  for (float& share : left) {
    share = 1 / std::sqrt(std::max(share, kLeastLeft));
  }
  kernels().scale_columns(spare_moves_.read(), left.data(), spare_moves_.view(), size, size);
  gather_rows(spare_moves_, query.members);
  return spare_moves_;
}

void Forecast::correlations_with_late(int sensor, float* out) const {
  for (int n = 0; n < whole_.size; ++n) {
    out[n] = scales_[sensor] * whole_.moves[sensor][n];
  }
}

}  // namespace edgecore
