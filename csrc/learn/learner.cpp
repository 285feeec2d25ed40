#include "learn/learner.hpp"

#include "math/normal.hpp"
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr double kLeastScale = 0.1;  // of the smallest change
constexpr int kFewestReadings = 3;
constexpr double kExactness = 1e-3;  // a reading's own error, in its sensor's scale

// The root of the mean square change in 16 slots, if the sensor were a random walk.
double first_scale(const Knowledge& knowledge, int sensor) {
  const History& history = knowledge.history;
  const Warp& warp = knowledge.model.sensor_warp(sensor);
  double sum = 0;
  for (int age = 1; age < history.size(sensor); ++age) {
    const PastReading& later = history.at(sensor, age - 1);
    const PastReading& earlier = history.at(sensor, age);
    sum += std::abs(warp.forward(later.value) - warp.forward(earlier.value)) *
           std::sqrt(16 / static_cast<double>(later.slot - earlier.slot));
  }
  return 1.25 * sum / (history.size(sensor) - 1);
}

}  // namespace

void Learner::step(Knowledge& knowledge, Moment last, double round_slots, Random random) {
  const Model& model = knowledge.model;
  Parameters& parameters = knowledge.parameters;
  const TrainingData data{model, knowledge.history, parameters, last.slot, last.time, round_slots};
  window_.draw(data, random);
  if (!likelihood_.differentiate(components, data, window_)) {
    return;
  }
  const std::span<const Window::Member> members = window_.members();
  const auto kind_of = [&](const Window::Member& member) {
    return model.sensor_kinds[member.sensor];
  };
  double known = 0;
  for (int s = 0; s < size_of(members); ++s) {
    const Window::Member& member = members[s];
    const int kind = kind_of(member);
    known += static_cast<double>(member.known) * model.sensors() / size_of(members);
    if (member.changes > 0) {
      parameters.step_sensor(member.sensor, kind, likelihood_.of_member(s), member.changes,
                             member.known);
    }
    if (std::ranges::find(members, kind, kind_of) != members.begin() + s) {
      continue;
    }
    int changes = 0;
    int count = 0;
    double kind_known = 0;
    for (const Window::Member& other : members) {
      if (kind_of(other) == kind) {
        changes += other.changes;
        kind_known += other.known;
        ++count;
      }
    }
    if (changes > 0) {
      parameters.step_kind(kind, likelihood_.of_kind(model, window_, kind), changes,
                           kind_known * std::max(parameters.kinds[kind].admitted / count, 1.0));
    }
  }
  parameters.step_sources(likelihood_.of_sources(), size_of(window_.changes()), known);
}

void Learner::admit_sensors(Knowledge& knowledge) {
  const Model& model = knowledge.model;
  Parameters& parameters = knowledge.parameters;
  for (int n = 0; n < model.sensors(); ++n) {
    const int kind = model.sensor_kinds[n];
    const int readings = knowledge.history.size(n);
    if (readings == 0) {
      continue;
    }
    const double slope = model.sensor_warp(n).slope(knowledge.history.at(n, 0).value);
    const double kind_scale = std::exp(parameters.kind(kind)[kScale].value);
    const double resolution = slope * knowledge.resolutions[n];
    parameters.sensors[n].least_scale =
        resolution > 0 ? kLeastScale * resolution : 0.01 * kind_scale;
    if (parameters.sensors[n].admitted || readings < kFewestReadings) {
      continue;
    }
    if (const double scale = first_scale(knowledge, n); scale > 1e-100) {
      parameters.admit(n, kind, scale, readings - 1);
    } else if (parameters.kinds[kind].steps > 0) {
      parameters.admit(n, kind, kind_scale / readings, readings - 1);
    }
  }
}

void Learner::write_model(Knowledge& knowledge, Model& out) const {
  admit_sensors(knowledge);
  out.warps = knowledge.model.warps;
  const Parameters& parameters = knowledge.parameters;
  Factors& factors = present(out.factors);
  for (int i = 0; i < factors.shared(); ++i) {
    const int c = i % kComponents;
    factors.noise[i] = parameters.source_variances(i / kComponents)[c] * components.unit_noise(c);
    factors.spread[i] = c == kLevel ? 0 : factors.noise[i] * components.settled_variance(c);
  }
  factors.prepare();
  out.unknown.clear();
  for (int n = 0; n < out.sensors(); ++n) {
    write_sensor(knowledge, n, out);
  }
}

void Learner::write_sensor(const Knowledge& knowledge, int sensor, Model& out) const {
  const Parameters& parameters = knowledge.parameters;
  Factors& factors = present(out.factors);
  const bool is_known = parameters.sensors[sensor].admitted;
  const auto value = [&](int place) {
    return is_known ? parameters.sum(sensor, out.sensor_kinds[sensor], place) : 0;
  };
  const double unit = factors.units[sensor] = std::exp(value(kScale));
  for (int c = 0; c < kComponents; ++c) {
    const double noise = is_known ? std::exp(value(kVariances + c)) * components.unit_noise(c) : 0;
    factors.own_noise[c][sensor] = noise;
    factors.own_spread[c][sensor] = c == kLevel ? 0 : noise * components.settled_variance(c);
    for (int source = 0; source < kSources; ++source) {
      factors.loadings[source * kComponents + c][sensor] =
          c < kFirstTrend ? static_cast<float>(value(kLoadings + source)) : 0;
    }
  }
  for (int wave = 0; 1 + wave < out.baseline.rows(); ++wave) {
    out.baseline[1 + wave][sensor] = value(kCycle + wave);
  }
  out.sensor_noise[sensor] = is_known ? square(kExactness * unit) : 0;
  if (!is_known) {
    out.unknown.add(sensor);
  }
}

}  // namespace edgecore
