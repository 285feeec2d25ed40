// What one model believes of a site. An engine has that of the model it was given, and if it
// learns, that of the model it has learned.
#pragma once

#include <vector>

#include "filter/surprise.hpp"
#include "filter/timeline.hpp"

namespace edgecore {

struct Estimate {
  // With no `history`, it takes no late reading and cannot hold its answers, and is far smaller.
  Estimate(const Model& model, bool history);

  void archive(const Archive& archive, const Model& model, bool is_open);

  Belief belief;
  Timeline timeline;
  Surprise surprise;
  Belief closed;  // where answers come from while a slot's polls are out
  // The last values stand in for unknown sensors. They are written only when they are needed.
  bool stand_ins_are_stale = true;
  std::vector<double> drifts;
};

}  // namespace edgecore
