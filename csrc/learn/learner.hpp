// Learns a factor model from a site's own readings, a small step at a time.
//
// A step draws a window from the history and climbs its likelihood. Every few slots the parameters
// are published as a new model, and the beliefs are carried over to it.
#pragma once

#include "learn/knowledge.hpp"
#include "learn/likelihood.hpp"

namespace edgecore {

class Learner {
 public:
  // Uses the readings up to `last`, and learns how the sensors move in up to some `round_slots`.
  void step(Knowledge& knowledge, Moment last, double round_slots, Random random);

  // `out` must have the shape of the knowledge's model.
  void write_model(Knowledge& knowledge, Model& out) const;

  Components components;

 private:
  // Takes in the sensors that have been read often enough to guess their scale.
  static void admit_sensors(Knowledge& knowledge);
  void write_sensor(const Knowledge& knowledge, int sensor, Model& out) const;

  Window window_;
  Likelihood likelihood_;
};

}  // namespace edgecore
