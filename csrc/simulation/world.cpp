#include "simulation/world.hpp"

#include <numeric>
#include <utility>

#include "math/input_error.hpp"
#include "math/square_root.hpp"

namespace edgecore {
namespace {

enum class Stream : std::uint8_t { kStart, kProcess, kSensor, kLoss, kQuery };

// A client that declares no timing is simulated as asking at random, this often.
constexpr double kUndeclaredPeriod = 6;

Random stream(const Episode& episode, Stream purpose, int index = 0) {
  return episode.random.fork(purpose).fork(episode.slot).fork(index);
}

Matrix<double> square_root(const Matrix<double>& covariance) {
  Matrix<double> root(covariance.rows(), covariance.rows());
  write_square_root(covariance, root);
  return root;
}

// out += Rᵀ e, with e standard normal
void add_noise(const Matrix<double>& root, Random random, Array<double>& draws,
               Array<double>& out) {
  std::ranges::generate(draws, [&] { return random.normal(); });
  multiply<double>({.rows = 1,
                    .depth = root.rows(),
                    .columns = root.rows(),
                    .left = draws.read(),
                    .right = root.read(),
                    .addend = out.data(),
                    .out = out.view()});
}

// The state holds the shared factors, and then each sensor's own states.
void add_factor_noise(const Array<double>& shared, const Matrix<double>& own, Random random,
                      Array<double>& state) {
  double* entry = state.data();
  for (const double variance : shared) {
    *entry++ += std::sqrt(variance) * random.normal();
  }
  for (int n = 0; n < own.columns(); ++n) {
    for (int j = 0; j < own.rows(); ++j) {
      *entry++ += std::sqrt(own[j][n]) * random.normal();
    }
  }
}

void step(const Matrix<double>& transition, const double* state, double* out) {
  for (int i = 0; i < transition.rows(); ++i) {
    out[i] = std::inner_product(state, state + transition.rows(), transition[i], 0.0);
  }
}

int draw_state(const double* chances, int states, double uniform) {
  int state = 0;
  for (uniform -= chances[0]; uniform > 0 && state + 1 < states; uniform -= chances[state]) {
    ++state;
  }
  return state;
}

}  // namespace

World::World(World&& other) noexcept = default;
World::~World() = default;

World::World(const Setup& setup, std::shared_ptr<const Recording> recording, std::uint64_t seed)
    : model_(setup.model),
      clients_(setup.clients),
      devices_(setup.options.devices),
      recording_(std::move(recording)),
      random_(Random(seed).fork(-1)) {
  if (recording_) {
    require(recording_->readings.columns() == model_.sensors() &&
                recording_->truth.columns() == model_.quantities() &&
                recording_->truth.rows() == recording_->readings.rows(),
            "a recording needs a column of readings per sensor, and one of truth per quantity");
    require(!has_delays() || (recording_->delays.rows() == recording_->readings.rows() &&
                              recording_->delays.columns() == model_.devices.count()),
            "a recording's delays need a row per slot and a column per device");
    return;
  }
  start_root_ = model_.factors ? Matrix<double>() : square_root(model_.covariance);
  for (const Dynamics& dynamics : model_.dynamics) {
    noise_roots_.push_back(square_root(dynamics.noise));
  }
}

Episode World::begin(std::int64_t index, int slots) const {
  const std::optional<Factors>& factors = model_.factors;
  const Array<double> state =
      factors && !recording_
          ? Array<double>(factors->shared() + factors->own() * factors->sensors())
          : model_.mean;
  Episode episode{.random = random_.fork(index),
                  .state = state,
                  .full_state = state,
                  .quantities = Array<double>(model_.quantities()),
                  .draws = state,
                  .chain_states = std::vector<int>(clients_.size(), -1),
                  .asked = std::vector<std::uint8_t>(clients_.size())};
  if (recording_) {
    require(index >= 0 && index < size_of(recording_->first_rows),
            "the recording has no first row for this episode");
    const std::int64_t first = recording_->first_rows[index];
    require(first >= 0 && first + slots <= recording_->readings.rows(),
            "an episode runs past the end of the recording");
    episode.slot = first - 1;
  } else if (factors) {
    add_factor_noise(factors->spread, factors->own_spread, stream(episode, Stream::kStart),
                     episode.state);
  } else {
    add_noise(start_root_, stream(episode, Stream::kStart), episode.draws, episode.state);
  }
  return episode;
}

double World::time(const Episode& episode) const {
  return (recording_ ? recording_->start_time : 0) +
         static_cast<double>(episode.slot) * model_.step;
}

void World::advance(Episode& episode) const {
  ++episode.slot;
  if (recording_) {
    std::copy_n(recording_->truth[static_cast<int>(episode.slot)], model_.quantities(),
                episode.quantities.data());
  } else if (model_.factors) {
    advance_factors(*model_.factors, episode);
  } else {
    advance_state(episode);
  }
  for (int c = 0; c < size_of(clients_); ++c) {
    episode.asked[c] = static_cast<std::uint8_t>(asks(episode, c));
  }
}

void World::advance_state(Episode& episode) const {
  model_.dynamics_into(episode.slot)
      .transition.apply(episode.state.data(), episode.full_state.data());
  std::swap(episode.state, episode.full_state);
  add_noise(noise_roots_[episode.slot % size_of(noise_roots_)], stream(episode, Stream::kProcess),
            episode.draws, episode.state);
  model_.add_baseline(episode.state.data(), time(episode), episode.full_state.data());
  model_.readout.apply(episode.full_state.data(), episode.quantities.data());
  for (int k = 0; k < model_.quantities(); ++k) {
    episode.quantities[k] = model_.quantity_warp(k).inverse(episode.quantities[k]);
  }
}

void World::advance_factors(const Factors& factors, Episode& episode) const {
  step(factors.transition, episode.state.data(), episode.draws.data());
  for (int first = factors.shared(); first < episode.state.size(); first += factors.own()) {
    step(factors.own_transition, &episode.state[first], &episode.draws[first]);
  }
  std::swap(episode.state, episode.draws);
  add_factor_noise(factors.noise, factors.own_noise, stream(episode, Stream::kProcess),
                   episode.state);
  for (int n = 0; n < factors.sensors(); ++n) {
    const double* own = &episode.state[factors.shared() + n * factors.own()];
    double sum = std::inner_product(own, own + factors.own(), factors.own_readout.data(), 0.0);
    for (int k = 0; k < factors.shared(); ++k) {
      sum += factors.loadings[k][n] * episode.state[k];
    }
    episode.full_state[n] = factors.units[n] * sum;
  }
  model_.add_baseline(episode.full_state.data(), time(episode), episode.full_state.data());
  for (int n = 0; n < factors.sensors(); ++n) {
    episode.quantities[n] = model_.quantity_warp(n).inverse(episode.full_state[n]);
  }
}

bool World::asks(Episode& episode, int client) const {
  const Timing& timing = clients_[client].timing;
  if (timing.kind == TimingKind::kEvery) {
    return timing.wait_from(episode.slot, timing.first) == 0;
  }
  const double uniform = stream(episode, Stream::kQuery, client).uniform();
  if (timing.kind == TimingKind::kMarkov) {
    int& state = episode.chain_states[client];
    state = draw_state(state < 0 ? timing.start.data() : timing.transition[state],
                       timing.transition.rows(), uniform);
    return timing.querying[state] > 0;
  }
  return uniform * (timing.kind == TimingKind::kLearned ? kUndeclaredPeriod : timing.period) < 1;
}

double World::reading(const Episode& episode, int sensor) const {
  if (recording_) {
    return recorded(episode.slot, sensor);
  }
  const double noise = stream(episode, Stream::kSensor, sensor).normal();
  const double measured =
      model_.factors
          ? episode.full_state[sensor]
          : model_.observation_in(episode.slot).dot_row(sensor, episode.full_state.data());
  return model_.sensor_warp(sensor).inverse(
      measured + std::sqrt(model_.sensor_noise_in(episode.slot, sensor)) * noise);
}

// A device's sensors share a draw, so they are lost together.
bool World::is_lost(const Episode& episode, int sensor) const {
  return !recording_ && stream(episode, Stream::kLoss, model_.devices.device_of(sensor)).uniform() <
                            model_.loss_in(episode.slot, sensor);
}

int World::delay(const Episode& episode, int device) const {
  if (!devices_[device].pollable) {
    return kPushed;
  }
  const double slots =
      has_delays() ? recording_->delays[static_cast<int>(episode.slot)][device] : 0;
  return slots < 0 ? kPushed : static_cast<int>(std::min(1e9, slots));
}

}  // namespace edgecore
