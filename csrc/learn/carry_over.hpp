// Has a belief say under a newly learned model what it said under the one before.
#pragma once

#include "filter/belief.hpp"
#include "filter/last_values.hpp"

namespace edgecore {

class CarryOver {
 public:
  explicit CarryOver(int sensors);

  void apply(const Model& from, const Model& to, const LastValues& last_values, Belief& belief);

 private:
  void write_ratios(const Model& from, const Model& to, const Belief& belief);
  void rescale(FactorBelief& belief) const;
  void move_shared_parts(const Model& from, const Model& to, FactorBelief& belief);
  void recentre(const Factors& factors, int level, FactorBelief& belief);

  Array<float> ratios_;   // of each sensor's unit before to its unit now; 0 if it was unknown
  Array<double> levels_;  // that each sensor's states counted from
  Array<float> moved_;
  Array<float> column_;
};

}  // namespace edgecore
