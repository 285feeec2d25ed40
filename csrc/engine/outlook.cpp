#include "engine/outlook.hpp"

#include <utility>

#include "math/normal.hpp"

namespace edgecore {

Outlook::Outlook(const Model& model)
    : horizons_(model),
      state_(model.states()),
      next_state_(model.states()),
      observation_(model.states(), model.sensors()),
      covariance_(model.states(), model.states()),
      gains_(model.states(), model.sensors()),
      product_(model.states(), model.quantities()),
      sensed_variances_(model.sensors()),
      scales_(model.sensors()),
      whole_(model.quantities(), model.sensors()),
      part_(whole_) {
  kernels().narrow(model.observation.transposed().read(), 1, observation_.view(), model.states(),
                   model.sensors());
  forget(model);
  horizons_.extend(model, kLongestLook);
}

void Outlook::forget(const Model& model) {
  unit_ = model.unit();
  horizons_.restart(slot_, unit_);
}

void Outlook::begin(const Model& model, const Belief& belief, std::int64_t slot, double time) {
  const Kernels& kernel = kernels();
  const int states = model.states();
  const int sensors = model.sensors();
  if (model.dynamics.size() > 1 && slot != slot_) {
    horizons_.restart(slot, unit_);
  }
  model_ = &model;
  slot_ = slot;
  time_ = time;
  wait_ = 0;
  projected_ = false;
  state_ = belief.mean;
  const double scale = 1 / square(unit_);
  kernel.narrow(belief.covariance.read(), scale, covariance_.view(), states, states);

  Rows<const float> cross = covariance_.read();
  if (!model.observation.is_identity()) {
    multiply<float>({.rows = states,
                     .depth = states,
                     .columns = sensors,
                     .left = covariance_.read(),
                     .right = observation_.read(),
                     .out = gains_.view()});
    cross = gains_.read();
  }
  kernel.column_dots(observation_.read(), cross, states, sensors, sensed_variances_.data());
  for (int n = 0; n < sensors; ++n) {
    sensed_variances_[n] = std::max(sensed_variances_[n], 0.0F);
    // The floor stops rounding noise from looking like news when an exact sensor was just read.
    const auto noise = static_cast<float>(std::min(scale * model.sensor_noise[n] + 1e-7, 1e30));
    scales_[n] = 1 / std::sqrt(sensed_variances_[n] + noise);
  }
  kernel.scale_columns(cross, scales_.data(), gains_.view(), states, sensors);
}

Gaussian& Outlook::ahead(int wait) {
  wait = horizons_.extend(*model_, wait);
  if (!projected_ || wait > wait_) {
    project(wait);
    projected_ = true;
  }
  return whole_;
}

Gaussian& Outlook::ahead(int wait, const Query& query) {
  Gaussian& whole = ahead(wait);
  if (size_of(query.members) == whole.size) {
    return whole;
  }
  part_.select(whole, query.members);
  return part_;
}

void Outlook::project(int wait) {
  const Model& model = *model_;
  const int states = model.states();
  const int quantities = model.quantities();
  for (; wait_ < wait; ++wait_) {
    model.dynamics_into(slot_ + wait_ + 1).transition.apply(state_.data(), next_state_.data());
    std::swap(state_, next_state_);
  }
  model.add_baseline(state_.data(), time_ + wait * model.step, next_state_.data());
  model.readout.apply(next_state_.data(), whole_.mean.data());
  whole_.reset(quantities, unit_);
  if (wait == 0 && model.readout.is_identity()) {
    whole_.covariance = covariance_;
    whole_.moves = gains_;
    return;
  }
  const Horizon& horizon = horizons_[wait];
  multiply<float>({.rows = states,
                   .depth = states,
                   .columns = quantities,
                   .left = covariance_.read(),
                   .right = horizon.reach.read(),
                   .out = product_.view()});
  Product<float> reached{.rows = quantities,
                         .depth = states,
                         .columns = quantities,
                         .left = horizon.reach.read(),
                         .transpose_left = true,
                         .right = product_.read(),
                         .addend = horizon.noise[0],
                         .out = whole_.covariance.view(),
                         .shape = Shape::kUpperResult};
  multiply(reached);
  reached.columns = model.sensors();
  reached.right = gains_.read();
  reached.addend = nullptr;
  reached.out = whole_.moves.view();
  reached.shape = Shape::kFull;
  multiply(reached);
}

}  // namespace edgecore
