// The settings that a fit chooses along with a model. edgecore/model/tuning.py has their
// meanings and their defaults.
#pragma once

namespace edgecore {

struct Tuning {
  int age_cap = 0;
  int age_grace = 0;
  int longest_rest = 0;
  double decay = 0;
  double state_weight = 0;
  double outlier_gate = 0;
  double adaptation = 0;
  double least_noise = 0;
  double plug_in = 0;
};

}  // namespace edgecore
