// All that learning has gathered about a site. learner.hpp works on it.
#pragma once

#include "learn/history.hpp"
#include "learn/parameters.hpp"

namespace edgecore {

struct Knowledge {
  // It takes only the sensors, the devices and the kinds from `site`, and knows no sensor yet.
  Knowledge(const Model& site, int history_capacity);

  void add(int sensor, const PastReading& reading);
  void archive(const Archive& archive);

  Model model;  // as last published
  History history;
  Parameters parameters;
  std::vector<double> resolutions;  // each sensor's smallest change, or 0
  double readings = 0;              // all there have been
  double credit = 0;                // windows that they have earned, and that are still to be drawn
  double unpublished_steps = 0;
};

}  // namespace edgecore
