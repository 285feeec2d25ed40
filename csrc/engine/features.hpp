// The inputs of a learned policy. Training and inference both get them from here.
#pragma once

#include <cstdint>
#include <span>

#include "engine/planner.hpp"

namespace edgecore {

// Stored in each policy file. Features of a released version must stay as they are.
inline constexpr int kFeatureVersion = 1;

// One row per sensor. docs/training.md lists them.
int features_per_sensor(int clients);
void write_sensor_features(const Planner& planner, const Outlook& outlook, const Track& track,
                           float* out);

// The published recipe's input: the mean, the covariance, and the slots since each client asked.
int raw_feature_count(const Model& model, int clients);
void write_raw_features(const Track& track, float* out);

// out = round(features · gains + biases), saturating. Gains and biases repeat along `features`.
void quantize(std::span<const float> features, std::span<const float> gains,
              std::span<const float> biases, std::int8_t* out);

}  // namespace edgecore
