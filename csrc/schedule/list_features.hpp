// The inputs of the network that serves any site: a row for each device on the short list.
//
// Each lies between -1 and 1, and depends on no unit and on no number of devices or clients.
// Those of a released version must stay as they are.
#pragma once

#include "schedule/planner.hpp"
#include "schedule/situation.hpp"

namespace edgecore {

inline constexpr int kListFeatureVersion = 2;
inline constexpr int kListRowSize = 24;
inline constexpr int kListFeatureCount = ShortList::kSize * kListRowSize;

// The rows past the list's end repeat its last one.
void write_list_features(const Situation& now, const Planner& planner, float* out);

}  // namespace edgecore
