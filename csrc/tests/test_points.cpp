// A point's habits, distribution and calibration, and the answers and slopes that come from them.
#include <doctest.h>

#include "math/normal.hpp"
#include "queries/point_answerer.hpp"
#include "queries/point_slopes.hpp"
#include "tests/sites.hpp"

namespace edgecore::testing {
namespace {

TEST_SUITE_BEGIN("points");

doctest::Approx within(double value, double distance) {
  // Approx allows epsilon · (scale + the size of the value).
  return doctest::Approx(value).scale(1e6).epsilon(distance / 1e6);
}

// A point that is alone in its kind, and has read reading(0), reading(1) and so on.
struct ReadPoint {
  template <class Reading>
  ReadPoint(int count, Reading reading) {
    for (int i = 0; i < count; ++i) {
      past.add(reading(i), {i, phase_of(i, 24)}, {}, Nature::kUntold, peers, 0.5);
    }
  }
  [[nodiscard]] Nature nature() const { return past.habits.nature(Nature::kUntold); }
  [[nodiscard]] Range bounds() const {
    return past.habits.bounds(past.recent.value, nature(), peers.reach);
  }

  Past past;
  Peers peers;
};

template <class Value>
Distribution distribution_of(Value value_at_score) {
  Distribution made;
  for (int k = 0; k < kKnots; ++k) {
    made.knots[k] = value_at_score(knot_score(k));
  }
  made.take_moments();
  return made;
}

TEST_CASE("readings tell a point's nature, unless it is declared") {
  const ReadPoint level(200, [](int i) { return 20 + std::sin(i); });
  CHECK(level.nature() == Nature::kLevel);
  CHECK(level.past.habits.nature(Nature::kCounter) == Nature::kCounter);
  CHECK(ReadPoint(200, [](int i) { return i / 7 % 2; }).nature() == Nature::kState);
  CHECK(ReadPoint(200, [](int i) { return 10 * (i % 3); }).nature() == Nature::kState);
  CHECK(ReadPoint(200, [](int) { return 4.5; }).nature() == Nature::kState);
  CHECK(ReadPoint(200, [](int i) { return 3 * i; }).nature() == Nature::kCounter);
  CHECK(ReadPoint(200, [](int i) { return 3 * (i % 120); }).nature() == Nature::kCounter);
  CHECK(ReadPoint(200, [](int i) { return i - 2 * (i % 2); }).nature() == Nature::kLevel);
}

TEST_CASE("a constant that comes alive is a level after three new values, with room to move") {
  const auto waking = [](int i) { return 20 + 0.1 * std::max(i - 199, 0); };
  CHECK(ReadPoint(202, waking).nature() == Nature::kState);
  const ReadPoint point(203, waking);
  CHECK(point.nature() == Nature::kLevel);
  CHECK(point.bounds().high > 20.4);
}

TEST_CASE("a state stays among its codes, and a counter does not fall") {
  const ReadPoint state(200, [](int i) { return 10 * (i % 3); });
  CHECK(state.bounds().low == 0);
  CHECK(state.bounds().high == 20);
  CHECK(state.past.habits.nearest_code(13) == 10);
  const ReadPoint counter(200, [](int i) { return 3 * i; });
  CHECK(counter.bounds().low == 597);
  CHECK(counter.bounds().high >= 600);
}

TEST_CASE("a level's bounds hold its readings, stay near them and keep their sign") {
  for (const double sign : {1.0, -1.0}) {
    for (const int count : {12, 40, 400}) {
      INFO(count, " readings of sign ", sign);
      const ReadPoint point(count, [&](int i) { return sign * (1.001 + std::sin(i)); });
      const auto [low, high] = point.bounds();
      CHECK(low <= point.past.habits.lowest);
      CHECK(high >= point.past.habits.highest);
      CHECK(high - low < 10);
      CHECK(std::min(sign * low, sign * high) >= 0);
    }
  }
}

TEST_CASE("a value that a level keeps coming back to is its floor") {
  const ReadPoint point(400, [](int i) { return std::max(5.0, 5 + std::sin(i / 3.0)); });
  CHECK(point.nature() == Nature::kLevel);
  CHECK(point.bounds().low == within(5, 1e-6));
}

TEST_CASE("only readings on a grid have a step") {
  const auto wave = [](int i) { return 5 * std::sin(i / 3.0); };
  CHECK(ReadPoint(200, [&](int i) { return std::round(wave(i)) / 2; }).past.habits.step() == 0.5);
  CHECK(ReadPoint(200, wave).past.habits.step() == 0);
}

TEST_CASE("a distribution's moments, in its own unit and in another") {
  const Distribution normal = distribution_of([](double score) { return 10 + 2 * score; });
  CHECK(normal.mean == within(10, 1e-9));
  CHECK(normal.variance == within(4, 0.2));  // a sum over the knots is a few percent high
  CHECK(normal.mean_distance(10) == within(2 * std::sqrt(2 / std::numbers::pi), 0.05));
  const Distribution floored = distribution_of([](double score) { return std::max(score, 0.0); });
  CHECK(floored.mean == within(normal_density(0), 0.02));
  CHECK(floored.variance == within(0.5 - square(normal_density(0)), 0.02));
  const Distribution converted = normal.converted(1.8, 32);
  CHECK(converted.mean == within(50, 1e-9));
  CHECK(converted.variance == within(square(1.8) * normal.variance, 1e-9));
  CHECK(converted.at(1.2) == within(1.8 * 12.4 + 32, 1e-9));
}

TEST_CASE("scores_within inverts a distribution") {
  Distribution floored = distribution_of([](double score) { return std::max(2 * score, -1.0); });
  const auto check_scores = [&](Range values, Range scores) {
    INFO("from ", values.low, " to ", values.high);
    CHECK(floored.scores_within(values).low == within(scores.low, 1e-9));
    CHECK(floored.scores_within(values).high == within(scores.high, 1e-9));
  };
  constexpr double kNever = Distribution::kNever;
  check_scores({0.3, 2.5}, {0.15, 1.25});
  check_scores({-1, -1}, {-kNever, -0.25});  // the floor ends between two knots
  check_scores({-9, -2}, {-kNever, -kNever});
  check_scores({1, std::numeric_limits<double>::infinity()}, {0.5, kNever});
  floored.step = 1;
  check_scores({1, 2}, {0.25, 1.25});  // all that rounds to 1 or 2
  check_scores({1.2, 1.8}, {0.75, 0.75});
}

TEST_CASE("calibration finds the true spread, also beside a value with a chance of its own") {
  constexpr int kReadings = 6000;
  for (const double floor : {-100.0, 0.0}) {
    for (const double spread : {0.8, 1.0, 1.25}) {
      INFO("floor ", floor, ", spread ", spread);
      Calibration calibration;
      Random random(3);
      std::array<double, 2> above{};  // the shares beyond the middle 50% and 90%
      for (int i = -kReadings / 2; i < kReadings; ++i) {
        const Knots scores = calibration.scores();
        const Distribution expected = distribution_of(
            [&](double score) { return std::max(along_knots(scores, score), floor); });
        const double reading = std::max(spread * random.normal(), floor);
        above[0] += i >= 0 && reading > expected.at(0.6745) ? 1.0 / kReadings : 0;
        above[1] += i >= 0 && reading > expected.at(1.6449) ? 1.0 / kReadings : 0;
        calibration.add(expected, reading);
      }
      CHECK(above[0] == within(0.25, 0.02));
      CHECK(above[1] == within(0.05, 0.012));
    }
  }
}

TEST_CASE("calibration does not wind up where a floor holds its quantiles") {
  Calibration calibration;
  Random random(3);
  for (int i = 0; i < 6000; ++i) {
    const Knots scores = calibration.scores();
    const Distribution expected =
        distribution_of([&](double score) { return std::max(along_knots(scores, score), 1.0); });
    calibration.add(expected, std::max(random.normal(), 1.0));
  }
  CHECK(calibration.scores()[1] == within(knot_score(1), 0.25));
  CHECK(calibration.scores()[3] == within(knot_score(3), 0.25));
}

TEST_CASE("a mean keeps its skew only where the rare events do come") {
  const Distribution skewed =
      distribution_of([](double score) { return score + (score > 1.75 ? 10 : 0); });
  for (const double jump : {0.0, 10.0}) {
    Calibration calibration;
    Random random(3);
    double kept = 0;
    for (int i = 0; i < 6000; ++i) {
      const double score = random.normal();
      calibration.add(skewed, score + (score > 1.75 ? jump : 0));
      kept += calibration.kept_skew() / 6000;
    }
    CHECK(kept == within(jump / 10, 0.15));
  }
}

constexpr int kPoints = 4;
constexpr int kDraws = 10'000;
using Row = std::array<double, kPoints>;

double mean_of(const std::vector<double>& values) {
  return std::reduce(values.begin(), values.end()) / size_of(values);
}

double covariance_of(const std::vector<double>& first, const std::vector<double>& second) {
  return std::inner_product(first.begin(), first.end(), second.begin(), 0.0) / size_of(first) -
         mean_of(first) * mean_of(second);
}

// Skewed points that overlap, and a plain Monte Carlo of them. `correlation` is that of each pair.
struct Sampled {
  explicit Sampled(float correlation) {
    Random random(9);
    for (int slot = 0; slot < 60; ++slot) {
      for (int n = 0; n < kPoints; ++n) {
        const double value = slot == 59 ? 3 + 0.2 * n : 10 * random.uniform();
        points.add({.sensor = n, .measured = {slot, 0}, .value = value});
      }
    }
    belief.slot = 61;
    const std::span<FilterView> views = outlook.view_filter(model, belief);
    for (int n = 0; n < kPoints; ++n) {
      views[n] = {.is_known = true, .value = 1.2 + 0.2 * n, .deviation = 1 + 0.2 * n};
    }
    outlook.correct(model, points.present, nullptr);
    if (correlation > 0) {
      FixedCorrector corrector(correlation);
      outlook.correct(model, points.present, &corrector);
    }
    for (int draw = 0; draw < kDraws; ++draw) {
      const double common = std::sqrt(correlation) * random.normal();
      for (std::vector<double>& own : scores) {
        own.push_back(common + std::sqrt(1 - correlation) * random.normal());
      }
    }
  }

  // The filter's errors are independent, so that the corrector alone ties the points together.
  static Model independent_model() {
    Model made = Site{.model = factor_model(kPoints)}.setup().model;
    present(made.factors).loadings.clear();
    return made;
  }

  [[nodiscard]] std::vector<double> outputs(const Query& query) const {
    std::vector<double> rows;
    for (int draw = 0; draw < kDraws; ++draw) {
      for (const int n : query.members) {
        rows.push_back(outlook[n].at(scores[n][draw]));
      }
    }
    std::vector<double> found(kDraws);
    evaluate(query, rows.data(), kDraws, found.data());
    return found;
  }

  Model model = independent_model();
  Belief belief = Belief::prior(model);
  Points points{model, {}, 1, false};
  Outlook outlook{model, std::vector<PointSettings>(kPoints)};
  std::array<std::vector<double>, kPoints> scores;
};

Query point_query(QueryKind kind, bool is_converted = false) {
  Query query = query_of(kind, kPoints);
  query.low = 1;
  query.high = 3.4;
  if (is_converted) {
    query.conversions = {{1.2, -0.5}, {}, {0.8, 0.4}, {}};
  }
  return query;
}

TEST_CASE("answers agree with a plain Monte Carlo") {
  for (const float correlation : {0.0F, 0.6F}) {
    const Sampled site(correlation);
    const NoiseTable noise(Gaussian::noise_dimensions(site.model), 4096, 1);
    PointAnswerer answerer(site.model, noise.samples(), 0.8);
    for (const QueryKind kind : {QueryKind::kMean, QueryKind::kVariance, QueryKind::kMax,
                                 QueryKind::kMin, QueryKind::kCount, QueryKind::kQuantile}) {
      for (const bool is_converted : {false, true}) {
        INFO("kind ", static_cast<int>(kind), ", converted ", is_converted, ", correlation ",
             correlation);
        Query query = point_query(kind, is_converted);
        const Answer answer = answerer.answer(query, site.outlook, noise, 0);
        std::vector<double> outputs = site.outputs(query);
        const double deviation = std::sqrt(covariance_of(outputs, outputs));
        REQUIRE(deviation > 0.1);
        CHECK(answer.value == within(mean_of(outputs), 0.06 * deviation));
        CHECK(std::sqrt(answer.mse) == within(deviation, 0.1 * deviation));
        const auto share = [&](auto is_counted) {
          return static_cast<double>(std::ranges::count_if(outputs, is_counted)) / kDraws;
        };
        // A value with a chance of its own may lie on either end.
        const double slack = 1e-3 * deviation;
        CHECK(share([&](double output) { return output < answer.low - slack; }) < 0.12);
        CHECK(share([&](double output) { return output < answer.low + slack; }) > 0.08);
        CHECK(share([&](double output) { return output > answer.high + slack; }) < 0.12);
        CHECK(share([&](double output) { return output > answer.high - slack; }) > 0.08);
        if (kind == QueryKind::kMean || kind == QueryKind::kCount) {
          query.is_chance = true;
          CHECK(answerer.answer(query, site.outlook, noise, 0).value ==
                within(mean_of(site.outputs(query)), 0.025));
        }
      }
    }
  }
}

TEST_CASE("the likeliest maximum agrees with a plain Monte Carlo") {
  const Sampled site(0);
  const NoiseTable noise(Gaussian::noise_dimensions(site.model), 4096, 1);
  const Query query = point_query(QueryKind::kMax);
  const std::vector<double> largest = site.outputs(query);
  Row chances{};
  for (int draw = 0; draw < kDraws; ++draw) {
    for (int n = 0; n < kPoints; ++n) {
      chances[n] += site.outlook[n].at(site.scores[n][draw]) == largest[draw] ? 1.0 / kDraws : 0;
    }
  }
  const Likeliest found =
      PointAnswerer(site.model, noise.samples(), 0.8).likeliest(query, site.outlook, noise, 0);
  CHECK(found.quantity == std::ranges::max_element(chances) - chances.begin());
  CHECK(found.chance == within(chances[found.quantity], 0.03));
}

TEST_CASE("a member's slope is the query's covariance with its score") {
  const Sampled site(0);
  FactorForecast now(present(site.model.factors));
  now.compute(site.model, site.belief, 0, {});
  Slopes slopes(present(site.model.factors));
  PointSlopes point_slopes(kPoints);
  for (const QueryKind kind : {QueryKind::kMean, QueryKind::kMax, QueryKind::kMin,
                               QueryKind::kCount, QueryKind::kQuantile}) {
    const Query query = point_query(kind, true);
    point_slopes.compute(query, site.outlook, now, slopes);
    const std::vector<double> outputs = site.outputs(query);
    const double deviation = std::sqrt(covariance_of(outputs, outputs));
    for (int n = 0; n < kPoints; ++n) {
      INFO("kind ", static_cast<int>(kind), ", point ", n);
      const double move = slopes.scale * slopes.slopes[n] * std::sqrt(slopes.variances[n]);
      CHECK(move == within(covariance_of(outputs, site.scores[n]), 0.1 * deviation));
    }
  }
}

TEST_SUITE_END();

}  // namespace
}  // namespace edgecore::testing
