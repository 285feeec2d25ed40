// The learner's log-likelihood against a closed form, and its gradient against the numerical one.
#include "learn/knowledge.hpp"
#include "learn/likelihood.hpp"
#include "math/normal.hpp"
#include "tests/gradient_check.hpp"
#include "tests/sites.hpp"

namespace edgecore::testing {
namespace {

TEST_SUITE_BEGIN("learn");

constexpr int kSensors = 4;
constexpr int kKinds = 2;
constexpr int kSlots = 30;

Model two_kinds() {
  Site site{.model = factor_model(kSensors)};
  site.model.warps.resize(kKinds);
  site.model.sensor_kinds = site.model.quantity_kinds = {0, 1, 0, 1};
  site.model.step = 3600;
  return site.setup().model;
}

// Walks that go together, read at uneven times, and parameters that are not the best for them.
struct Fixture {
  explicit Fixture(double outlier = 0) {
    Random random(7);
    std::array<double, kSensors> levels{};
    for (int slot = 0; slot < kSlots; ++slot) {
      const double shared = random.normal();
      for (int n = 0; n < kSensors; ++n) {
        levels[n] += 0.4 * (shared + random.normal());
        if (random.uniform() < 0.5) {
          knowledge.history.add(n, {slot, levels[n] + (n == 0 && slot > kSlots / 2 ? outlier : 0)});
        }
      }
    }
    for (auto* rows : {&parameters.by_sensor, &parameters.by_kind, &parameters.by_source}) {
      for (Parameter& parameter : *rows) {
        parameter.value += 0.2 * random.normal();
      }
    }
    for (Parameters::SensorRecord& sensor : parameters.sensors) {
      sensor.admitted = true;
    }
    // The first window that has every sensor and most readings.
    for (; seed < 100; ++seed) {
      value();
      if (size_of(window.members()) == kSensors && size_of(window.changes()) > kSlots) {
        break;
      }
    }
    REQUIRE(seed < 100);
  }

  // The window is drawn again, since its changes depend on the waves.
  double value() {
    const TrainingData data{knowledge.model, knowledge.history, parameters,
                            kSlots,          3600.0 * kSlots,   1};
    window.draw(data, Random(seed));
    return likelihood.differentiate(components, data, window) ? likelihood.log_likelihood(window)
                                                              : std::nan("");
  }

  // `evidence` is copied, since each value overwrites it.
  void check_gradients(std::span<Parameter> row, std::span<const Evidence> evidence) {
    const std::vector<Evidence> derived(evidence.begin(), evidence.end());
    for (int place = 0; place < size_of(row); ++place) {
      CAPTURE(place);
      CHECK(derived[place].gradient != 0);
      check_derivative([&] { return value(); }, row[place].value, derived[place].gradient);
    }
    value();
  }

  Knowledge knowledge{two_kinds(), 128};
  Parameters& parameters = knowledge.parameters;
  Components components;
  Window window;
  Likelihood likelihood;
  int seed = 0;
};

TEST_CASE_FIXTURE(Fixture, "the gradient in each sensor's scale, variances, loadings and waves") {
  for (int member = 0; member < kSensors; ++member) {
    CAPTURE(member);
    check_gradients(parameters.sensor(window.members()[member].sensor),
                    likelihood.of_member(member));
  }
}

TEST_CASE_FIXTURE(Fixture, "the gradient in what each kind shares") {
  for (int kind = 0; kind < kKinds; ++kind) {
    CAPTURE(kind);
    check_gradients(parameters.kind(kind), likelihood.of_kind(knowledge.model, window, kind));
  }
}

TEST_CASE_FIXTURE(Fixture, "the gradient in the sources' variances") {
  check_gradients(parameters.by_source, likelihood.of_sources());
}

TEST_CASE_FIXTURE(Fixture, "the likelihood of independent random walks has a closed form") {
  constexpr double kFreedom = 8;
  constexpr double kWalkScale = 2;
  std::ranges::fill(parameters.by_sensor, Parameter{});
  std::ranges::fill(parameters.by_kind, Parameter{});
  for (int kind = 0; kind < kKinds; ++kind) {
    parameters.kind(kind)[kScale].value = std::log(kWalkScale);
    for (int c = kLevel + 1; c < kComponents; ++c) {
      parameters.kind(kind)[kVariances + c].value = -40;
    }
  }
  const double found = value();
  const double power = (kFreedom + size_of(window.changes())) / 2;
  double wanted = std::lgamma(power) - std::lgamma(kFreedom / 2);
  double squares = 0;
  for (const Change& change : window.changes()) {
    const double variance =
        square(kWalkScale) * static_cast<double>(change.to - change.from) / kReferenceLag;
    wanted -= std::log(kFreedom * std::numbers::pi * variance) / 2;
    squares += square(change.size) / variance;
  }
  wanted -= power * std::log(1 + squares / kFreedom);
  CHECK(found == doctest::Approx(wanted).epsilon(1e-4));
}

TEST_CASE("an outlier pulls only so far") {
  Fixture large(1e5);
  Fixture absurd(1e9);
  for (int place = 0; place < kRowSize; ++place) {
    CHECK(absurd.likelihood.of_member(0)[place].gradient ==
          doctest::Approx(large.likelihood.of_member(0)[place].gradient).epsilon(0.01));
  }
}

TEST_SUITE_END();

}  // namespace
}  // namespace edgecore::testing
