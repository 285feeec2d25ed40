#include "engine/features.hpp"

namespace edgecore {
namespace {

constexpr int kSharedFeatures = 3;
constexpr int kClientFeatures = 3;

}  // namespace

int features_per_sensor(int clients) { return kSharedFeatures + kClientFeatures * clients; }

void write_sensor_features(const Planner& planner, const Outlook& outlook, const Track& track,
                           std::span<const double> costs, int clients, float* out) {
  const double best = std::max(std::ranges::max(track.scores), 1e-300);
  for (int n = 0; n < size_of(costs); ++n) {
    const double yield = track.sensors[n].delivery / costs[n];
    const auto root = [&](double value) { return static_cast<float>(std::sqrt(yield * value)); };
    *out++ = static_cast<float>(track.scores[n] / best);
    *out++ = root(planner.state_values()[n]);
    *out++ = std::sqrt(outlook.sensed_variances()[n]);
    for (int c = 0; c < clients; ++c) {
      *out++ = root(planner.values(c, 0)[n]);
      *out++ = root(planner.values(c, 1)[n]);
      *out++ = static_cast<float>(planner.looks(c)[0].weight);
    }
  }
}

int raw_feature_count(const Model& model, int clients) {
  return model.states() * (model.states() + 1) + clients;
}

void write_raw_features(const Track& track, float* out) {
  const int states = track.belief.mean.size();
  out = std::copy_n(track.belief.mean.data(), states, out);
  for (int i = 0; i < states; ++i) {
    out = std::copy_n(track.belief.covariance[i], states, out);
  }
  for (const TimingBelief& timing : track.timings) {
    *out++ = static_cast<float>(track.slot - timing.last_query);
  }
}

void quantize(std::span<const float> features, std::span<const float> gains,
              std::span<const float> biases, std::int8_t* out) {
  const std::size_t width = gains.size();
  for (std::size_t start = 0; start < features.size(); start += width) {
    const float* source = features.data() + start;
    const float* gain = gains.data();
    const float* bias = biases.data();
    for (std::size_t i = 0; i < width; ++i) {
      // Shifted above zero, so that truncation rounds. This order of tests sends NaN to zero.
      const float level = source[i] * gain[i] + bias[i] + 128.5F;
      const float floored = level > 0.0F ? level : 0.0F;
      const float bounded = floored < 255.0F ? floored : 255.0F;
      out[start + i] = static_cast<std::int8_t>(static_cast<int>(bounded) - 128);
    }
  }
}

}  // namespace edgecore
