// The workspaces that only some sites have. They are kept out of engine.hpp, which spares the
// bindings the memory to compile them.
#pragma once

#include "learn/carry_over.hpp"
#include "learn/learner.hpp"
#include "queries/point_answerer.hpp"
#include "schedule/estimator.hpp"

namespace edgecore {

struct Learners {
  Learner learner;
  CarryOver carry_over;
  Estimator estimator;
  Model next_model;
};

struct PointTools {
  Outlook outlook;
  PointAnswerer answerer;
};

}  // namespace edgecore
