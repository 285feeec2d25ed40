// What the learner has found out about a site, and how a gradient changes it.
//
// A sensor has a scale, a variance for each of its own components, a loading on each source, and
// the waves of a cycle. Each is a value that its kind shares, plus one of its own that a prior
// holds near zero. So a sensor with few readings is taken to be like the others.
#pragma once

#include <span>
#include <vector>

#include "learn/components.hpp"
#include "math/archive.hpp"
#include "model/model.hpp"

namespace edgecore {

inline constexpr int kHarmonics = 4;
inline constexpr int kWaves = 2 * kHarmonics;

// The places in a sensor's or a kind's row. The first two are logarithms.
inline constexpr int kScale = 0;
inline constexpr int kVariances = 1;
inline constexpr int kLoadings = kVariances + kComponents;
inline constexpr int kCycle = kLoadings + kSources;
inline constexpr int kRowSize = kCycle + kWaves;

struct Parameter {
  double value = 0;
  double centre = 0;  // of its prior
  // Fisher's, estimated: the mean square of its gradients, or a wave's curvature for one reading.
  double information = 0;
};

// What one window says of a parameter.
struct Evidence {
  double gradient = 0;   // of the log-likelihood
  double curvature = 0;  // only for a wave
};

// How much one window counts for a row.
struct Visit {
  int readings = 0;         // in the window
  double known = 0;         // in all
  double steps = 0;         // that the row has had, this one included
  double prior_weight = 1;  // a factor on the prior's precision
};

struct Parameters {
  explicit Parameters(const Model& model);

  std::span<Parameter> sensor(int n) {
    return std::span(by_sensor).subspan(n * kRowSize, kRowSize);
  }
  std::span<Parameter> kind(int k) { return std::span(by_kind).subspan(k * kRowSize, kRowSize); }
  [[nodiscard]] double sum(int n, int k, int place) const {
    return by_sensor[n * kRowSize + place].value + by_kind[k * kRowSize + place].value;
  }

  // Takes a sensor in, with a first guess at its scale from so many changes.
  void admit(int n, int k, double scale, int changes);

  // Of a source's components. They add up to 1, so that the loadings alone say how large it is.
  [[nodiscard]] ByComponent<double> source_variances(int source) const;

  void step_sensor(int n, int k, std::span<const Evidence> evidence, int readings, double known);
  void step_kind(int k, std::span<const Evidence> evidence, int readings, double known);
  void step_sources(std::span<const Evidence> evidence, int readings, double known);

  void archive(const Archive& archive, const Archive& sensor_fields, const Archive& kind_fields);

  struct SensorRecord {
    bool admitted = false;
    double steps = 0;
    double prior_weight = 1;
    double least_scale = 0;
  };
  struct KindRecord {
    double admitted = 0;
    double steps = 0;
  };
  // Of the sensors' own waves: running sums whose ratio is their prior's variance.
  struct WaveSpread {
    double squares = 0;
    double certainties = 0;
  };

  std::vector<Parameter> by_sensor;  // N rows
  std::vector<Parameter> by_kind;
  std::vector<Parameter> by_source;  // for each, the logarithm of each component's variance
  std::vector<SensorRecord> sensors;
  std::vector<KindRecord> kinds;
  std::vector<WaveSpread> wave_spreads;  // kinds × harmonics
  double steps = 0;
  double prior_weight = 1;  // of the kinds' and the sources' priors
};

}  // namespace edgecore
