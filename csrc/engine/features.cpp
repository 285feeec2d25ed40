#include "engine/features.hpp"

#include <numeric>

namespace edgecore {
namespace {

constexpr int kSharedFeatures = 8;
constexpr int kClientFeatures = 6;

// Fills the features one column at a time.
class Columns {
 public:
  Columns(float* out, int sensors, int width) : out_(out), sensors_(sensors), width_(width) {}

  template <class Feature>
  void add(Feature feature) {
    float* cell = out_++;
    for (int n = 0; n < sensors_; ++n, cell += width_) {
      *cell = static_cast<float>(feature(n));
    }
  }

  template <class T>
  void add_roots(const Array<T>& values, std::span<const double> yields) {
    add([&](int n) { return std::sqrt(static_cast<float>(yields[n] * values[n])); });
  }

  template <class Range>
  void add_shares_of_best(const Range& values) {
    const double scale = 1 / std::max(std::ranges::max(values), 1e-300);
    add([&](int n) { return scale * values[n]; });
  }

 private:
  float* out_;
  int sensors_;
  int width_;
};

}  // namespace

int features_per_sensor(int clients) { return kSharedFeatures + kClientFeatures * clients; }

void write_sensor_features(const Planner& planner, const Outlook& outlook, const Track& track,
                           float* out) {
  const int sensors = size_of(track.sensors);
  const std::span<const double> yields = planner.yields();
  Columns columns(out, sensors, features_per_sensor(size_of(planner.prospects())));
  columns.add_shares_of_best(track.scores);
  for (int i = 0; i < size_of(kStateWaits); ++i) {
    columns.add_roots(planner.state_values(i), yields);
  }
  const Array<double>& means = outlook.sensed_means();
  const double largest = std::ranges::max(means);
  const double average = std::reduce(means.begin(), means.end()) / sensors;
  columns.add([&](int n) { return std::sqrt(outlook.sensed_variances()[n]); });
  columns.add([&](int n) { return largest - means[n]; });
  columns.add([&](int n) { return means[n] - average; });
  columns.add([&](int n) {
    return std::sqrt(static_cast<float>(track.slot - track.sensors[n].last_poll));
  });
  for (const Prospect& prospect : planner.prospects()) {
    const double best_late = std::sqrt(std::ranges::max(prospect.late_values));
    columns.add_roots(prospect.values[0], yields);
    columns.add_roots(prospect.values[1], yields);
    columns.add_roots(prospect.late_values, yields);
    columns.add_shares_of_best(prospect.values[0]);
    columns.add([&](int n) { return best_late * prospect.overlaps[n]; });
    columns.add([&](int) { return prospect.looks[0].weight; });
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
