// The inputs of the network that corrects the filter: a row for each point, with no units.
#pragma once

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

void write_point_features(const Past& past, const Peers& peers, const FilterView& filter,
                          const Prospect& prospect, Instant now, float* out);

}  // namespace edgecore
