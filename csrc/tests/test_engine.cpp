// The filter and the answers against closed forms. The Python tests go deeper, but cannot run on
// the cross-compiled builds.
#include <doctest.h>

#include <numbers>

#include "math/input_error.hpp"
#include "math/normal.hpp"
#include "tests/sites.hpp"

namespace edgecore::testing {
namespace {

TEST_SUITE_BEGIN("engine");

using std::numbers::pi;

doctest::Approx near(double value, double share) {
  return doctest::Approx(value).epsilon(share).scale(0);
}

// The textbook filter, in plain loops.
struct PlainFilter {
  const Model& model;
  Matrix<double> mean{model.states(), 1};
  Matrix<double> covariance = model.covariance;

  static Matrix<double> times(const Matrix<double>& left, const Matrix<double>& right) {
    return tabulate(left.rows(), right.columns(), [&](int i, int j) {
      double sum = 0;
      for (int k = 0; k < right.rows(); ++k) {
        sum += left[i][k] * right[k][j];
      }
      return sum;
    });
  }

  void predict() {
    const auto& [transition, noise] = model.dynamics[0];
    mean = times(dense(transition), mean);
    covariance = times(times(dense(transition), covariance), transition.transposed());
    for (int i = 0; i < model.states(); ++i) {
      std::transform(noise[i], noise[i] + model.states(), covariance[i], covariance[i],
                     std::plus{});
    }
  }

  void update(int sensor, double reading) {
    const Matrix<double> observation = dense(model.observations[0]);
    const Matrix<double> gains = times(covariance, model.observations[0].transposed());
    const double variance = times(observation, gains)[sensor][sensor] + model.sensor_noise[sensor];
    const double innovation = reading - times(observation, mean)[sensor][0];
    for (int i = 0; i < model.states(); ++i) {
      mean[i][0] += gains[i][sensor] * innovation / variance;
      for (int j = 0; j < model.states(); ++j) {
        covariance[i][j] -= gains[i][sensor] * gains[j][sensor] / variance;
      }
    }
  }

  [[nodiscard]] bool agrees_with(const Belief& belief) const {
    bool agrees = true;
    for (int i = 0; i < model.states(); ++i) {
      agrees = agrees && std::abs(belief.mean[i] - mean[i][0]) < 1e-9;
      for (int j = 0; j < model.states(); ++j) {
        agrees = agrees && std::abs(belief.covariance[i][j] - covariance[i][j]) < 1e-9 &&
                 belief.covariance[i][j] == belief.covariance[j][i];
      }
    }
    return agrees;
  }
};

// An engine in its first slot, whose quantities are independent with mean 0 and these variances.
Engine independent_normals(const std::vector<double>& variances) {
  const int size = size_of(variances);
  const Matrix<double> noise =
      tabulate(size, size, [&](int i, int j) { return i == j ? variances[i] : 0; });
  Site site{.model = plain_model(Matrix<double>(size, size), noise),
            .clients = {{query_of(QueryKind::kMax, size), every(1)}}};
  site.options.samples = 16384;
  Engine engine = site.engine();
  engine.advance();
  return engine;
}

TEST_CASE("the filter follows a plain one, for each structure of transition") {
  constexpr int kStates = 13;
  Random random(5);
  const auto drawn = [&](int i, int j) { return i == j ? 0.7 : 0.05 * random.normal(); };
  const std::vector<Matrix<double>> transitions{
      Matrix<double>::identity(kStates),
      tabulate(kStates, kStates, [](int i, int j) { return i == j ? 0.9 - 0.1 * i : 0; }),
      tabulate(kStates, kStates, [&](int i, int j) { return i == j || j == 0 ? drawn(i, j) : 0; }),
      tabulate(kStates, kStates, drawn)};
  for (const Matrix<double>& transition : transitions) {
    CAPTURE(&transition - transitions.data());
    Site site = periodic_site(kStates);
    site.model.dynamics[0].transition = LinearMap<double>(transition);
    site.model.observations[0] = LinearMap<double>(tabulate(6, kStates, drawn));
    site.model.sensor_noise = {1, 0.1, 2, 0.5, 1, 3};
    site.model.loss.resize(6);
    Engine engine = site.engine();
    PlainFilter plain{site.model};
    for (int slot = 0; slot < 100; ++slot) {
      const int sensor = random.below(6);
      const double reading = 3 * random.normal();
      engine.advance();
      engine.observe(sensor, reading);
      plain.predict();
      plain.update(sensor, reading);
    }
    CHECK(plain.agrees_with(engine.belief()));
  }
}

TEST_CASE("a late reading leaves the belief that it would have left on time") {
  const Site site = periodic_site(6);
  for (const int delay : {1, 7, kLongestDelay}) {
    CAPTURE(delay);
    Engine punctual = site.engine();
    Engine late = site.engine();
    const auto value_in = [](std::int64_t slot) { return Random(1).fork(slot).normal(); };
    constexpr int kSlots = 90;
    for (int slot = 0; slot < kSlots + delay; ++slot) {
      for (Engine* engine : {&punctual, &late}) {
        engine->advance();
        engine->observe(1 + slot % 5, value_in(-slot));
      }
      if (slot < kSlots) {
        punctual.observe(0, value_in(slot));
      }
      if (slot >= delay) {
        const int sensor = 0;
        const double value = value_in(slot - delay);
        late.receive({0, {&sensor, 1}, {&value, 1}, slot - delay});
      }
    }
    CHECK(late.belief().covariance == punctual.belief().covariance);
    CHECK(std::ranges::equal(late.belief().mean, punctual.belief().mean));
  }
}

TEST_CASE("a factor filter follows a dense one on the same model") {
  constexpr int kSensors = 9;
  constexpr int kStates = 2 + 2 * kSensors;
  Site factored{.model = factor_model(kSensors)};
  const Factors& factors = factored.model.factors.value();
  const auto diagonal = [&](auto shared, auto own) {
    return tabulate(kStates, kStates, [&](int i, int j) {
      return i != j ? 0 : i < 2 ? shared(i) : own(i % 2, i / 2 - 1);
    });
  };
  Site whole{.model =
                 plain_model(diagonal([&](int k) { return factors.transition[k][k]; },
                                      [&](int j, int) { return factors.own_transition[j][j]; }),
                             diagonal([&](int k) { return factors.noise[k]; },
                                      [&](int j, int n) { return factors.own_noise[j][n]; }))};
  whole.model.covariance = Matrix<double>::identity(kStates);
  whole.model.observations[0] = whole.model.readout =
      LinearMap<double>(tabulate(kSensors, kStates, [&](int n, int m) {
        return m < 2 ? factors.loadings[m][n] : static_cast<float>(m / 2 - 1 == n);
      }));
  whole.model.sensor_noise = factored.model.sensor_noise;
  whole.model.loss = factored.model.loss;
  Engine ours = factored.engine();
  Engine exact = whole.engine();
  Random random(2);
  for (int slot = 0; slot < 200; ++slot) {
    const int sensor = random.below(kSensors);
    const double value = 0.3 * sensor + 0.2 * random.normal();
    for (Engine* engine : {&ours, &exact}) {
      engine->advance();
      engine->observe(sensor, value);
    }
  }
  for (int n = 0; n < kSensors; ++n) {
    const Query query{.kind = QueryKind::kMean, .members = {n}};
    const Answer expected = exact.answer(query);
    CHECK(std::abs(ours.answer(query).value - expected.value) < 0.05 * std::sqrt(expected.mse));
    CHECK(ours.answer(query).mse == near(expected.mse, 0.02));
  }
}

TEST_CASE("the learner finds that the sensors move together") {
  constexpr int kSensors = 6;
  Site site{.model = factor_model(kSensors),
            .rule = Rule::kRoundRobin,
            .unknown = {0, 1, 2, 3, 4, 5},
            .learning = LearningOptions{.tuning = {.decay = 0.7}}};
  Engine engine = site.engine();
  Random random(4);
  double level = 0;
  std::array<double, kSensors> estimates{};
  std::array<double, kSensors> last_values{};
  double errors = 0;
  double last_errors = 0;
  for (int slot = 0; slot < 400; ++slot) {
    level += random.normal();
    const int sensor = slot % kSensors;
    const double value = level + 10 * sensor + 0.01 * random.normal();
    engine.advance();
    if (slot >= 200) {
      engine.estimate(estimates.data());
      errors += square(estimates[sensor] - value);
      last_errors += square(last_values[sensor] - value);
    }
    engine.observe(sensor, value);
    last_values[sensor] = value;
  }
  // At best it is one step behind, where a last value is six.
  CHECK(errors / last_errors < 0.4);
  // The engine's own figure still counts the slots before it had learned anything.
  CHECK(engine.learning_status().error_ratio < 0.6);
}

TEST_CASE("the extremes of two standard normals") {
  Engine engine = independent_normals({1, 1});
  const Answer largest = engine.answer(query_of(QueryKind::kMax, 2));
  CHECK(largest.value == near(1 / std::sqrt(pi), 0.02));
  CHECK(largest.mse == near(1 - 1 / pi, 0.03));
  CHECK(square(normal_cdf(largest.low)) == near(0.05, 0.15));
  CHECK(square(normal_cdf(largest.high)) == near(0.95, 0.01));
  CHECK(engine.answer(query_of(QueryKind::kMin, 2)).value == near(-1 / std::sqrt(pi), 0.02));
}

TEST_CASE("the mean, variance, count and median of independent standard normals") {
  Engine engine = independent_normals(std::vector<double>(21, 1.0));
  const Answer mean = engine.answer(query_of(QueryKind::kMean, 21));
  CHECK(mean.mse == near(1.0 / 21, 1e-9));
  CHECK(mean.high == near(1.644854 / std::sqrt(21), 1e-5));
  const Answer variance = engine.answer(query_of(QueryKind::kVariance, 21));
  CHECK(variance.value == near(1, 0.01));
  CHECK(variance.mse == near(2.0 / 20, 0.03));
  const Answer count = engine.answer(query_of(QueryKind::kCount, 21));
  CHECK(count.value == near(21 * 0.5, 0.01));
  CHECK(count.mse == near(21 * 0.25, 0.05));
  CHECK(engine.answer(query_of(QueryKind::kQuantile, 3)).mse == near(1 - std::sqrt(3) / pi, 0.04));
}

TEST_CASE("the value of a reading for the mean is the variance that it removes") {
  Engine engine = independent_normals({1, 9, 4});
  const auto values = engine.value_of_information(query_of(QueryKind::kMean, 3), true);
  CHECK(values[0] == near(1.0 / 2 / 9, 1e-5));
  CHECK(values[1] == near(81.0 / 10 / 9, 1e-5));
  CHECK(values[2] == near(16.0 / 5 / 9, 1e-5));
}

TEST_CASE("the planner polls the quantity that decides the maximum") {
  CHECK(independent_normals({1, 1, 25, 1}).choose() == 2);
}

TEST_CASE("shapes that disagree are refused at set-up") {
  Site site = periodic_site(4);
  SUBCASE("a short list of noises") { site.model.sensor_noise.pop_back(); }
  SUBCASE("a query past the last quantity") { site.clients[0].query.members.push_back(4); }
  SUBCASE("a covariance of another size") { site.model.covariance = Matrix<double>(3, 3); }
  CHECK_THROWS_AS(static_cast<void>(site.engine()), InputError);
}

TEST_SUITE_END();

}  // namespace
}  // namespace edgecore::testing
