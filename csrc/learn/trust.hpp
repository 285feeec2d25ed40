// How far to believe the learned model beside the one that the site was given.
//
// Each reading is first predicted by both. The share is that of the mix which would have predicted
// the recent readings best, by least squares.
#pragma once

#include <vector>

#include "math/archive.hpp"

namespace edgecore {

class Trust {
 public:
  // With no given model, the learned one has it all.
  Trust(int kinds, bool has_given, bool has_head_start);

  void add(int kind, double given, double learned, double value);
  [[nodiscard]] double learned_share() const;

  void archive(const Archive& archive, const Archive& kinds);

 private:
  struct Scale {
    double mean_square = 0;
    double readings = 0;
  };

  bool has_given_;
  // Of the move from the given prediction to the learned one. The best share is their ratio.
  double gain_;
  double length_;
  std::vector<Scale> scales_;  // by kind
};

}  // namespace edgecore
