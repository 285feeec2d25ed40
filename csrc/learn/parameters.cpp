#include "learn/parameters.hpp"

#include "math/normal.hpp"
#include "math/random.hpp"
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr double kFirstLoading = 0.5;
constexpr double kLargestLogarithm = 300;
constexpr std::array<double, kComponents> kFirstVariances{-2, -3.5, -2.5, -2, -2, -2.5, -2.5};

void start_at(Parameter& parameter, double value) { parameter.value = parameter.centre = value; }

// A step of RMSprop, and then the prior's pull for the same share of the data.
void climb(Parameter& parameter, double gradient, const Visit& visit, Climbing how) {
  parameter.information +=
      (square(gradient) - parameter.information) * std::max(0.02, 1 / visit.steps);
  const double pace =
      how.rate * (1 + 100 / (100 + visit.steps)) / (std::sqrt(parameter.information) + 0.1);
  const double pull =
      pace * visit.prior_weight * visit.readings / visit.known / square(how.prior_deviation);
  const double moved = parameter.value + std::clamp(pace * gradient, -0.5, 0.5);
  parameter.value = (moved + pull * parameter.centre) / (1 + pull);
}

// A damped Newton step. Returns how far the data have settled the wave, from 0 to 1.
double fit_wave(Parameter& wave, const Evidence& evidence, const Visit& visit, double variance) {
  const double rate = learning_tuning().wave_rate * std::max(1.0, 10 / visit.steps);
  wave.information +=
      (evidence.curvature / visit.readings - wave.information) * std::max(0.03, 1 / visit.steps);
  const double prior = visit.prior_weight / (variance * visit.known);
  const double curvature = std::max(wave.information, rate * evidence.curvature / visit.readings);
  wave.value += rate * (evidence.gradient / visit.readings - prior * (wave.value - wave.centre)) /
                (curvature + prior);
  return wave.information / (wave.information + prior);
}

// A head start counts for less with every step.
double loosen(double& prior_weight) {
  return prior_weight -= (prior_weight - 1) / learning_tuning().loosening_steps;
}

// Snapshots hold the quoted names, so those do not follow the fields'.
void archive_rows(const Archive& archive, std::vector<Parameter>& rows) {
  archive.column("values", rows, &Parameter::value);
  if (archive.is_loading()) {
    archive.column("averages", rows, &Parameter::value);  // version 2 made its model from these
  }
  archive.column("centres", rows, &Parameter::centre);
  archive.column("sharpnesses", rows, &Parameter::information);
  for (int i = 0; i < size_of(rows); ++i) {
    const double largest = i % kRowSize < kCycle ? kLargestLogarithm : 1e40;
    for (double* number : {&rows[i].value, &rows[i].centre}) {
      *number = std::clamp(*number, -largest, largest);
    }
    rows[i].information = std::abs(rows[i].information);
  }
}

}  // namespace

Parameters::Parameters(const Model& model)
    : by_sensor(static_cast<std::size_t>(model.sensors()) * kRowSize),
      by_kind(model.warps.size() * kRowSize),
      by_source(static_cast<std::size_t>(kSources) * kComponents),
      sensors(model.sensors()),
      kinds(model.warps.size()),
      wave_spreads(kinds.size() * kHarmonics) {
  for (int k = 0; k < size_of(kinds); ++k) {
    for (int c = 0; c < kComponents; ++c) {
      start_at(kind(k)[kVariances + c], kFirstVariances[c]);
    }
    start_at(kind(k)[kLoadings + k % kSources], kFirstLoading);
  }
  for (int i = 0; i < size_of(by_source); ++i) {
    start_at(by_source[i], kFirstVariances[i % kComponents]);
  }
}

void Parameters::admit(int n, int k, double scale, int changes) {
  Parameter& shared = kind(k)[kScale];
  const double logarithm = std::log(scale);
  if (kinds[k].steps == 0) {
    start_at(shared, shared.value + (logarithm - shared.value) / (kinds[k].admitted + 1));
  }
  ++kinds[k].admitted;
  sensors[n].admitted = true;
  const double apart = logarithm - shared.value;
  // A sensor that is far from the others is in other units.
  const double kept = std::abs(apart) > 2.5 ? 1 : changes / (changes + 3.0);
  sensor(n)[kScale].value = kept * apart;
  // Loadings that are all alike could never part.
  Random random = Random(n).fork(k);
  for (int source = 0; source < kSources; ++source) {
    sensor(n)[kLoadings + source].value = 0.1 * random.normal();
  }
}

ByComponent<double> Parameters::source_variances(int source) const {
  ByComponent<double> variances{};
  double total = 0;
  for (int c = 0; c < kComponents; ++c) {
    total += variances[c] = std::exp(by_source[source * kComponents + c].value);
  }
  for (double& variance : variances) {
    variance /= total;
  }
  return variances;
}

void Parameters::step_sensor(int n, int k, std::span<const Evidence> evidence, int readings,
                             double known) {
  SensorRecord& record = sensors[n];
  const Visit visit{readings, known, ++record.steps, loosen(record.prior_weight)};
  const std::span<Parameter> row = sensor(n);
  climb(row[kScale], evidence[kScale].gradient, visit, learning_tuning().sensor_scale);
  row[kScale].value =
      std::max(row[kScale].value, std::log(record.least_scale + 1e-100) - kind(k)[kScale].value);
  for (int place = kVariances; place < kLoadings; ++place) {
    climb(row[place], evidence[place].gradient, visit, learning_tuning().sensor_variance);
  }
  for (int place = kLoadings; place < kLoadings + kSources; ++place) {
    climb(row[place], evidence[place].gradient, visit, learning_tuning().sensor_loading);
  }
  const double scale = std::exp(sum(n, k, kScale));
  for (int wave = 0; wave < kWaves; ++wave) {
    const int harmonic = wave / 2;
    WaveSpread& spread = wave_spreads[k * kHarmonics + harmonic];
    const double first = learning_tuning().own_wave_variance / square(1 + harmonic);
    const double variance =
        std::max((spread.squares + 0.02 * first) / (spread.certainties + 0.02), 1e-4 * first);
    Parameter& parameter = row[kCycle + wave];
    const double certainty =
        fit_wave(parameter, evidence[kCycle + wave], visit, square(scale) * variance);
    spread.squares +=
        0.002 * (std::min(square((parameter.value - parameter.centre) / scale), 25 * variance) -
                 spread.squares);
    spread.certainties += 0.002 * (certainty - spread.certainties);
  }
}

void Parameters::step_kind(int k, std::span<const Evidence> evidence, int readings, double known) {
  const Visit visit{readings, known, ++kinds[k].steps, prior_weight};
  const std::span<Parameter> row = kind(k);
  climb(row[kScale], evidence[kScale].gradient, visit, learning_tuning().kind_scale);
  for (int place = kVariances; place < kLoadings; ++place) {
    climb(row[place], evidence[place].gradient, visit, learning_tuning().kind_variance);
  }
  for (int place = kLoadings; place < kLoadings + kSources; ++place) {
    climb(row[place], evidence[place].gradient, visit, learning_tuning().kind_loading);
  }
  row[kScale].centre = row[kScale].value;  // nothing is known of a kind's unit beforehand
  const double scale = std::exp(row[kScale].value);
  for (int wave = 0; wave < kWaves; ++wave) {
    const int harmonic = wave / 2;
    const int pair = kCycle + 2 * harmonic;
    const double variance = learning_tuning().kind_wave_variance * square(scale / (1 + harmonic)) +
                            (square(row[pair].value) + square(row[pair + 1].value)) / 2;
    fit_wave(row[kCycle + wave], evidence[kCycle + wave], visit, variance);
  }
}

void Parameters::step_sources(std::span<const Evidence> evidence, int readings, double known) {
  const Visit visit{readings, known, ++steps, loosen(prior_weight)};
  for (int i = 0; i < size_of(by_source); ++i) {
    climb(by_source[i], evidence[i].gradient, visit, learning_tuning().source_variance);
  }
}

void Parameters::archive(const Archive& archive, const Archive& sensor_fields,
                         const Archive& kind_fields) {
  archive_rows(sensor_fields, by_sensor);
  sensor_fields.column("admitted", sensors, &SensorRecord::admitted);
  sensor_fields.column("steps", sensors, &SensorRecord::steps);
  sensor_fields.column("firmness", sensors, &SensorRecord::prior_weight);
  sensor_fields.column("least_scale", sensors, &SensorRecord::least_scale);
  archive_rows(kind_fields, by_kind);
  kind_fields.column("admitted", kinds, &KindRecord::admitted);
  kind_fields.column("steps", kinds, &KindRecord::steps);
  kind_fields.column("wave_squares", wave_spreads, &WaveSpread::squares);
  kind_fields.column("wave_certainties", wave_spreads, &WaveSpread::certainties);
  archive_rows(archive.part("sources"), by_source);
  archive.number("steps", steps);
  archive.number("firmness", prior_weight);
}

}  // namespace edgecore
