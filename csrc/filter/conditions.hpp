#pragma once

#include <span>

namespace edgecore {

class Outlook;

// What the model alone does not say of the coming slots.
struct Conditions {
  double noise_scale = 1;
  std::span<const double> drifts;  // by sensor: the variance that a slot adds, if it is unknown
  // For each sensor, the chance that it is in its device's reply, if that comes.
  std::span<const double> presences;
  const Outlook* points = nullptr;  // their distributions now, if the site has any
  bool uses_action_values = false;  // of the points' network
  // Forecasts then hold each sensor's own error alone, and no means.
  bool knows_shared_errors = false;
};

}  // namespace edgecore
