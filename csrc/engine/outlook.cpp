#include "engine/outlook.hpp"

#include <utility>

#include "math/normal.hpp"

namespace edgecore {
namespace {

bool same_entries(const Matrix<double>& first, const Matrix<double>& second) {
  bool same = first.rows() == second.rows();
  for (int i = 0; same && i < first.rows(); ++i) {
    same = std::equal(first[i], first[i] + first.columns(), second[i]);
  }
  return same;
}

// Of one sensor's own quantity, which may be in far smaller units than the others.
double typical_variance(const Model& model, int sensor) {
  double variance = 0;
  for (const Dynamics& dynamics : model.dynamics) {
    variance = std::max(variance, model.observation.row_variance(sensor, dynamics.noise));
  }
  return variance > 0 ? variance : square(model.unit());
}

}  // namespace

Outlook::Outlook(const Model& model)
    : senses_quantities_(same_entries(model.observation.dense(), model.readout.dense())),
      horizons_(model),
      observation_(model.sensors(), model.states()),
      noises_(model.sensors()),
      state_(model.states()),
      next_state_(model.states()),
      covariance_(model.states(), model.states()),
      gains_(model.states(), model.sensors()),
      product_(model.states(), model.quantities()),
      scratch_(std::max(model.sensors(), model.quantities()), model.states()),
      spare_moves_(model.quantities(), model.sensors()),
      sensed_means_(model.sensors()),
      sensed_variances_(model.sensors()),
      scales_(model.sensors()),
      whole_(model.quantities(), model.sensors()),
      part_(whole_) {
  observation_.assign(model.observation.dense());
  forget(model);
  horizons_.extend(model, kLongestLook);
}

void Outlook::forget(const Model& model) {
  unit_ = model.unit();
  horizons_.restart(slot_, unit_);
  for (int n = 0; n < model.sensors(); ++n) {
    // The floor stops rounding noise from looking like news when an exact sensor was just read.
    const double variance = model.sensor_noise[n] + 1e-7 * typical_variance(model, n);
    noises_[n] = static_cast<float>(std::clamp(variance / square(unit_), 1e-30, 1e30));
  }
}

void Outlook::begin(const Model& model, const Belief& belief, std::int64_t slot, double time,
                    double noise_scale) {
  const Kernels& kernel = kernels();
  const int states = model.states();
  const int sensors = model.sensors();
  if (model.dynamics.size() > 1 && slot != slot_) {
    horizons_.restart(slot, unit_);
  }
  model_ = &model;
  slot_ = slot;
  time_ = time;
  extra_noise_ = static_cast<float>(noise_scale - 1);
  wait_ = 0;
  projected_ = false;
  state_ = belief.mean;
  model.add_baseline(state_.data(), time, next_state_.data());
  model.observation.apply(next_state_.data(), sensed_means_.data());
  const double scale = 1 / unit_;
  kernel.narrow(belief.covariance.read(), square(scale), covariance_.view(), states, states);

  Rows<const float> cross = covariance_.read();
  if (!model.observation.is_identity()) {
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
}

Gaussian& Outlook::ahead(int wait, const Query& query) {
  wait = horizons_.extend(*model_, wait);
  if (!projected_ || wait > wait_) {
    project(wait);
    projected_ = true;
  }
  if (size_of(query.members) == whole_.size) {
    return whole_;
  }
  part_.select(whole_, query.members);
  return part_;
}

void Outlook::project(int wait) {
  const Model& model = *model_;
  for (; wait_ < wait; ++wait_) {
    model.dynamics_into(slot_ + wait_ + 1).transition.apply(state_.data(), next_state_.data());
    std::swap(state_, next_state_);
  }
  model.add_baseline(state_.data(), time_ + wait * model.step, next_state_.data());
  model.readout.apply(next_state_.data(), whole_.mean.data());
  whole_.reset(model.quantities(), unit_);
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
  horizon.reach.apply(gains_, model.sensors(), nullptr, whole_.moves);
}

void Outlook::state_values(int wait, Array<float>& out) {
  wait = horizons_.extend(*model_, wait);
  Rows<const float> moves = gains_.read();
  if (wait > 0 || !model_->readout.is_identity()) {
    horizons_[wait].reach.apply(gains_, out.size(), nullptr, spare_moves_);
    moves = spare_moves_.read();
  }
  kernels().column_dots(moves, moves, spare_moves_.rows(), out.size(), out.data());
  const float share = 1 / static_cast<float>(spare_moves_.rows());
  for (float& value : out) {
    value *= share;
  }
}

Matrix<float>& Outlook::late_moves(const Query& query) {
  const int size = whole_.size;
  kernels().f32.mirror_upper(whole_.covariance.view(), size);
  for (int n = 0; n < size; ++n) {
    scales_[n] = reading_scale(n, whole_.covariance[n][n]);
  }
  kernels().scale_columns(whole_.covariance.read(), scales_.data(), spare_moves_.view(), size,
                          size);
  for (int i = 0; i < size_of(query.members); ++i) {
    if (query.members[i] != i) {
      std::copy_n(spare_moves_[query.members[i]], size, spare_moves_[i]);
    }
  }
  return spare_moves_;
}

void Outlook::correlations_with_late(int sensor, float* out) const {
  for (int n = 0; n < whole_.size; ++n) {
    out[n] = scales_[sensor] * whole_.moves[sensor][n];
  }
}

}  // namespace edgecore
