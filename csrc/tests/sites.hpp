// Models and clients for the tests and for bench/count_instructions.cpp.
#pragma once

#include <numeric>
#include <utility>
#include <vector>

#include "engine/engine.hpp"
#include "points/outlook.hpp"

namespace edgecore::testing {

template <class T = double, class Entry>
Matrix<T> tabulate(int rows, int columns, Entry entry) {
  Matrix<T> matrix(rows, columns);
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; ++j) {
      matrix[i][j] = static_cast<T>(entry(i, j));
    }
  }
  return matrix;
}

inline Matrix<double> dense(const LinearMap<double>& map) {
  return tabulate(map.rows(), map.columns(), [&](int i, int j) { return map.transposed()[j][i]; });
}

// Each sensor reads one state with unit noise, and the starting covariance is `noise`.
inline Model plain_model(const Matrix<double>& transition, const Matrix<double>& noise) {
  const int size = noise.rows();
  const LinearMap<double> identity(Matrix<double>::identity(size));
  return {.dynamics = {{LinearMap<double>(transition), noise}},
          .observations = {identity},
          .readout = identity,
          .sensor_noise = std::vector<double>(size, 1.0),
          .loss = std::vector<double>(size, 0.0),
          .mean = Array<double>(size),
          .covariance = noise,
          .baseline = Matrix<double>(1, size)};
}

// The system of edgecore.scenarios.published_model, which has 20 sensors.
inline Model published_model(int sensors = 20) {
  const auto transition = [](int i, int j) {
    const bool coupled = (i - 2 * j) % 7 == 0;
    return i == j ? 0.75 : -0.125 * static_cast<int>(coupled);
  };
  const auto noise = [](int i, int j) {
    return i == j ? (11 + i % 10) / 5.0 : static_cast<int>((i - j) % 6 == 0);
  };
  Model model =
      plain_model(tabulate(sensors, sensors, transition), tabulate(sensors, sensors, noise));
  model.covariance.clear();
  for (int n = 0; n < sensors; ++n) {
    model.loss[n] = n < 10 ? 0.02 : 0.04;
  }
  return model;
}

// Two factors, and a slow and a quick state for each sensor.
inline Model factor_model(int sensors) {
  Factors factors(2, 2, sensors);
  Random random(11);
  for (int i = 0; i < 2; ++i) {
    factors.transition[i][i] = 0.95 - 0.1 * i;
    factors.noise[i] = 0.2;
    factors.spread[i] = 1;
    factors.own_transition[i][i] = i == 0 ? 0.9999 : 0.6;
    factors.own_readout[i] = 1;
    for (int n = 0; n < sensors; ++n) {
      factors.loadings[i][n] = static_cast<float>(random.normal());
      factors.own_noise[i][n] = 0.01 + 0.1 * i * random.uniform();
      factors.own_spread[i][n] = 1;
      factors.units[n] = 1;
    }
  }
  factors.prepare();
  return {.sensor_noise = std::vector<double>(sensors, 0.01),
          .loss = std::vector<double>(sensors, 0.0),
          .baseline = Matrix<double>(1, sensors),
          .factors = factors,
          .step = 600};
}

// A count is of the range −5..0.
inline Query query_of(QueryKind kind, int quantities) {
  Query query{.kind = kind, .members = std::vector<int>(quantities)};
  std::iota(query.members.begin(), query.members.end(), 0);
  if (kind == QueryKind::kCount) {
    query.low = -5;
    query.high = 0;
  }
  return query;
}

inline Timing every(int period, int first = 0) {
  return {.kind = TimingKind::kEvery, .period = static_cast<double>(period), .first = first};
}

inline Timing about_every(double period) {
  return {.kind = TimingKind::kMemoryless, .period = period};
}

// In place of a network: each point stays about its last reading, and all have this correlation.
class FixedCorrector final : public Corrector {
 public:
  explicit FixedCorrector(float correlation) {
    row_[kCorrelation] = std::log(correlation / (1 - correlation)) / 1.5F;
    row_[kOddsDeviation] = -40;  // the same at every moment
    std::ranges::copy(std::array{-4.0F, -0.2F, 0.2F, 4.0F}, &row_[kFirstEdge]);
  }

  void run(std::span<const float> /*features*/, std::span<float> outputs) override {
    ++runs;
    for (std::size_t i = 0; i < outputs.size(); ++i) {
      outputs[i] = row_[i % kPointOutputs];
    }
  }

  int runs = 0;

 private:
  std::array<float, kPointOutputs> row_{};
};

struct Site {
  Model model;
  std::vector<Client> clients;
  Options options{.tuning = {.decay = 0.5, .state_weight = 1}, .samples = 2048, .confidence = 0.9};
  Rule rule = Rule::kLookahead;
  std::vector<int> unknown;
  std::optional<LearningOptions> learning;

  // Fills in what a test has left out: each sensor is its own device, and all are of one kind.
  [[nodiscard]] Setup setup() const {
    Setup complete{model, clients, options, learning};
    const int sensors = model.sensors() > 0 ? model.sensors() : size_of(model.sensor_noise);
    Model& filled = complete.model;
    if (filled.devices.sensors() == 0) {
      std::vector<int> own(sensors);
      std::iota(own.begin(), own.end(), 0);
      filled.devices = Devices(own);
    }
    filled.warps.resize(std::max(size_of(filled.warps), 1));
    filled.sensor_kinds.resize(sensors);
    filled.quantity_kinds.resize(model.factors ? sensors : model.readout.rows());
    filled.unknown = UnknownSensors(sensors);
    for (const int n : unknown) {
      filled.unknown.add({n, n, n});
    }
    complete.options.sensors.resize(sensors);
    complete.options.devices.resize(filled.devices.count());
    return complete;
  }

  [[nodiscard]] Engine engine() const {
    Engine built(setup());
    built.set_rule(rule);
    return built;
  }
};

// As Engine.cold builds it, with one point in 20 polled, and a maximum and a count every 7 slots.
inline Site cold_site(int points) {
  Site site{.model = factor_model(points),
            .clients = {{query_of(QueryKind::kMax, points), every(7)},
                        {query_of(QueryKind::kCount, points), every(7, 3)}},
            .rule = Rule::kPointNetwork,
            .unknown = std::vector<int>(points),
            .learning = LearningOptions{.tuning = {.age_cap = 46,
                                                   .age_grace = 20,
                                                   .decay = 0.7,
                                                   .state_weight = 0.3,
                                                   .outlier_gate = 60}}};
  std::iota(site.unknown.begin(), site.unknown.end(), 0);
  site.options.polls_per_slot = points / 20.0;
  site.options.round_slots = 20;
  site.options.deployed = site.options.balances_clients = true;
  return site;
}

inline Site periodic_site(int sensors = 20) {
  return {.model = published_model(sensors),
          .clients = {{query_of(QueryKind::kMax, sensors), every(6)},
                      {query_of(QueryKind::kCount, sensors), every(6, 2)}}};
}

}  // namespace edgecore::testing
