// The inputs of the network that corrects the filter: a row for each point, with no units.
#pragma once

#include <span>

#include "math/matrix.hpp"
#include "points/past.hpp"

namespace edgecore {

// Stored in the network's file. It stands for these features and for the meaning of the outputs.
inline constexpr int kPointFeatureVersion = 1;
inline constexpr int kPointFeatures = 101;
inline constexpr float kLargestFeature = 4;

// A point that has been read, at one moment.
struct Prospect {
  Nature nature = Nature::kLevel;
  Range bounds;
  double scale = 1;
  ByShift shifts{};
};

// What is the same for all points of a kind, at one moment. "Usual" is for the time of day.
struct KindView {
  KindView() = default;
  KindView(const Peers& peers, Instant now);

  double usual_activity = 0;
  double floor_odds = 0;
  double usual_floor_odds = 0;
  double lead_weight = 0;  // these two would have suited the readings so far
  ByShift shift_weights{};
};

class PointFeatures {
 public:
  explicit PointFeatures(int points);

  // Call one of the first two for every point, and then the third.
  void write(int point, const Past& past, const Peers& peers, const KindView& kind,
             const FilterView& filter, const Prospect& prospect, Instant now);
  void clear(int point);
  void finish();

  [[nodiscard]] std::span<const float> rows() const { return values_; }

 private:
  Array<float> values_;
  Matrix<float> curves_;
};

}  // namespace edgecore
