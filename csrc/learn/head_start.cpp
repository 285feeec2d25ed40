#include "learn/head_start.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kUsualInformation = 4;
constexpr double kSettledSteps = 200;  // it goes on at the pace that it has after so many
constexpr double kPriorWeight = 10;

using Row = std::array<double, kRowSize>;

double floored_log(double value) { return std::log(std::max(value, 1e-12)); }

// The size of each source: its components' variances add up to its square.
std::array<double, kSources> source_sizes(const Factors& factors, const Components& components) {
  std::array<double, kSources> sizes{};
  for (int i = 0; i < factors.shared(); ++i) {
    sizes[i / kComponents] += factors.noise[i] / components.unit_noise(i % kComponents);
  }
  std::ranges::transform(sizes, sizes.begin(), [](double sum) { return std::sqrt(sum); });
  return sizes;
}

Row row_of(const Model& fitted, const Components& components, int n) {
  const Factors& factors = present(fitted.factors);
  const std::array<double, kSources> sizes = source_sizes(factors, components);
  Row row{};
  double total = 1e-12;
  for (int c = 0; c < kComponents; ++c) {
    total += row[kVariances + c] = factors.own_noise[c][n] / components.unit_noise(c);
  }
  for (int source = 0; source < kSources; ++source) {
    row[kLoadings + source] = sizes[source] * factors.loadings[source * kComponents][n];
    total += square(row[kLoadings + source]);
  }
  row[kScale] = std::log(factors.units[n] * std::sqrt(total));
  for (int place = kVariances; place < kCycle; ++place) {
    row[place] =
        place < kLoadings ? floored_log(row[place] / total) : row[place] / std::sqrt(total);
  }
  for (int wave = 0; wave < std::min(fitted.baseline.rows() - 1, kWaves); ++wave) {
    row[kCycle + wave] = fitted.baseline[1 + wave][n];
  }
  return row;
}

void settle_at(Parameter& parameter, double value, bool is_wave) {
  parameter = {value, value, is_wave ? 0 : kUsualInformation};
}

void take_parameters(const Model& fitted, Parameters& parameters) {
  const Components components;
  const double steps = kSettledSteps;
  const double prior_weight = kPriorWeight;
  std::vector<Row> means(fitted.warps.size());
  for (int n = 0; n < fitted.sensors(); ++n) {
    if (!fitted.unknown.contains(n)) {
      const int kind = fitted.sensor_kinds[n];
      const Row row = row_of(fitted, components, n);
      const double count = ++parameters.kinds[kind].admitted;
      for (int place = 0; place < kRowSize; ++place) {
        means[kind][place] += (row[place] - means[kind][place]) / count;
        settle_at(parameters.kind(kind)[place], means[kind][place], place >= kCycle);
      }
      parameters.kinds[kind].steps = steps;
      parameters.sensors[n] = {.admitted = true, .steps = steps, .prior_weight = prior_weight};
    }
  }
  for (int n = 0; n < fitted.sensors(); ++n) {
    const Row row = row_of(fitted, components, n);
    for (int place = 0; parameters.sensors[n].admitted && place < kRowSize; ++place) {
      settle_at(parameters.sensor(n)[place], row[place] - means[fitted.sensor_kinds[n]][place],
                place >= kCycle);
    }
  }
  for (int i = 0; i < size_of(parameters.by_source); ++i) {
    const double variance =
        present(fitted.factors).noise[i] / components.unit_noise(i % kComponents);
    settle_at(parameters.by_source[i], floored_log(variance), false);
  }
  parameters.steps = steps;
  parameters.prior_weight = prior_weight;
}

}  // namespace

void take_head_start(const Model& fitted, Knowledge& knowledge) {
  Model& model = knowledge.model;
  model.factors = fitted.factors;
  model.sensor_noise = fitted.sensor_noise;
  model.warps = fitted.warps;
  model.unknown = fitted.unknown;
  for (int row = 0; row < std::min(model.baseline.rows(), fitted.baseline.rows()); ++row) {
    std::copy_n(fitted.baseline[row], model.sensors(), model.baseline[row]);
  }
  std::ranges::transform(fitted.habits, knowledge.resolutions.begin(), &Habits::smallest_change);
  take_parameters(fitted, knowledge.parameters);
}

}  // namespace edgecore
