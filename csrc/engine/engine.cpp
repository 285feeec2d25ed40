#include "engine/engine.hpp"

#include <utility>

#include "engine/features.hpp"
#include "math/denormals.hpp"
#include "math/input_error.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr int kLightSamples = 512;
constexpr int kPlanningSamples = 256;
constexpr int kAccuratePasses = 4;
constexpr double kLargestReading = 1e30;  // anything larger is an error code or garbage

Model checked(Model model, const std::vector<Client>& clients, const Options& options) {
  model.validate();
  for (const Client& client : clients) {
    validate(client.query, model.quantities());
    client.timing.validate();
  }
  require(size_of(options.costs) == model.sensors() && std::ranges::min(options.costs) > 0,
          "costs needs one positive entry per sensor");
  require(options.samples > 0 && options.polls_per_slot > 0 && options.confidence > 0 &&
              options.confidence < 1,
          "samples, polls_per_slot or confidence is out of range");
  return model;
}

void copy_square(Rows<const double> source, Matrix<double>& out) {
  for (int i = 0; i < out.rows(); ++i) {
    for (int j = 0; j < out.rows(); ++j) {
      out[i][j] = source.data[std::min(i, j) * source.stride + std::max(i, j)];
    }
  }
}

}  // namespace

Engine::Engine(Model model, std::vector<Client> clients, Options options)
    : model_(checked(std::move(model), clients, options)),
      clients_(std::move(clients)),
      options_(std::move(options)),
      track_(fresh_track()),
      noise_(model_.quantities() + 1, options_.samples, options_.seed),
      light_noise_(model_.quantities() + 1, std::min(options_.samples, kLightSamples),
                   options_.seed),
      kalman_(model_),
      answerer_(model_, noise_.samples(), options_.confidence),
      outlook_(model_),
      series_(model_, model_.sensors(), kPlanningSamples, options_.seed),
      light_series_(model_, model_.sensors(), kTileSamples, options_.seed),
      quadrature_(model_),
      planner_(model_, size_of(clients_)),
      values_(model_.sensors()),
      features_(std::max(model_.sensors() * features_per_sensor(size_of(clients_)),
                         raw_feature_count(model_, size_of(clients_)))) {}

Track Engine::fresh_track() const {
  Track track(model_, clients_);
  track.random = Random(options_.seed);
  return track;
}

void Engine::set_dynamics(Rows<const double> transition, Rows<const double> noise) {
  require(model_.dynamics.size() == 1,
          "set_dynamics needs a model with one transition and one noise, not a stack");
  model_.earlier_noise =
      std::max(model_.earlier_noise, model_.dynamics[0].noise.largest_diagonal());
  model_.dynamics[0].transition.assign(transition);
  copy_square(noise, model_.dynamics[0].noise);
  kalman_.rescale(model_);
  outlook_.forget(model_);
}

void Engine::set_belief(const double* mean, Rows<const double> covariance) {
  std::copy_n(mean, model_.states(), track_.belief.mean.data());
  copy_square(covariance, track_.belief.covariance);
  kalman_.bound(track_.belief);
}

void Engine::advance() {
  [[maybe_unused]] const FlushDenormals flush;
  ++track_.slot;
  track_.time += model_.step;
  track_.credit = std::min(track_.credit, 0.0) + options_.polls_per_slot;
  track_.planned = 0;
  for (SensorRecord& sensor : track_.sensors) {
    sensor.taken = false;
  }
  for (int c = 0; c < size_of(clients_); ++c) {
    track_.timings[c].advance(clients_[c].timing, track_.slot);
  }
  kalman_.predict(model_.dynamics_into(track_.slot), track_.belief, noise_scale());
}

bool Engine::observe(int sensor, double reading, bool gated) {
  [[maybe_unused]] const FlushDenormals flush;
  // Only the sensor whose turn it is passes the turn on. A push or a recheck must not.
  if (rule_ == Rule::kRoundRobin && track_.planned == 0 && sensor == follow_rule()) {
    track_.cursor = (sensor + 1) % model_.sensors();
  }
  SensorRecord& record = track_.sensors[sensor];
  record.last_poll = track_.slot;
  record.taken = true;
  record.requested = false;
  if (std::isnan(reading) || std::abs(reading) > kLargestReading) {
    note_loss(sensor);
    return false;
  }
  record.losses = 0;
  record.rests_until = 0;

  Expectation expected = kalman_.expect(model_, track_.belief, sensor, track_.time);
  const double innovation = model_.warp.forward(reading) - expected.mean;
  const Verdict verdict = track_.watch.judge(options_.tuning, sensor, expected, innovation, gated);
  if (verdict == Verdict::kHold) {
    return false;
  }
  if (verdict == Verdict::kStep) {
    Kalman::loosen(model_, track_.belief, sensor, square(innovation));
    expected = kalman_.expect(model_, track_.belief, sensor, track_.time);
  }
  kalman_.update(track_.belief, expected, innovation);
  record.last_reading = track_.slot;
  return true;
}

void Engine::note_loss(int sensor) {
  constexpr int kMostDoublings = 30;
  SensorRecord& record = track_.sensors[sensor];
  record.losses = std::min(record.losses + 1, kMostDoublings);
  record.rests_until = track_.slot + 1 + std::min(1 << record.losses, options_.tuning.longest_rest);
  track_.watch.note_loss(sensor);
}

void Engine::note_query(int client, int slots_ago) {
  track_.timings[client].note_query(clients_[client].timing, track_.slot - slots_ago, track_.slot);
}

Answer Engine::answer(const Query& query) {
  [[maybe_unused]] const FlushDenormals flush;
  answerer_.look(model_, track_.belief, track_.time);
  return answerer_.answer(
      query, answer_noise(), window(),
      {.plug_in = options_.tuning.plug_in, .widening = track_.watch.widening(options_.tuning)});
}

Likeliest Engine::likeliest(const Query& query) {
  require(query.is_extreme(), "only max and min have a likeliest sensor");
  [[maybe_unused]] const FlushDenormals flush;
  answerer_.look(model_, track_.belief, track_.time);
  return answerer_.likeliest(query, answer_noise(), window());
}

std::span<const double> Engine::value_of_information(const Query& query, bool accurate) {
  [[maybe_unused]] const FlushDenormals flush;
  return value_now(query, accurate ? &noise_ : nullptr, kAccuratePasses);
}

// By quadrature on `noise`, or by the series where that is exact or `noise` is null.
std::span<const double> Engine::value_now(const Query& query, const NoiseTable* noise, int passes) {
  begin_outlook();
  Gaussian& gaussian = outlook_.ahead(0, query);
  if (noise == nullptr || series_.is_exact(query)) {
    series().compute(query, gaussian, values_.data());
  } else {
    quadrature_.compute(query, gaussian, *noise, passes, values_.data());
  }
  for (int n = 0; n < model_.sensors(); ++n) {
    values_[n] *= track_.sensors[n].delivery;
  }
  return values_;
}

}  // namespace edgecore
