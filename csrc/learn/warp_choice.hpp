// Chooses each kind's warp: none, or one that stretches the values near zero, a floor or a ceiling.
//
// A warp is scored by how well a sensor's changes then fit one scale, whatever its level.
#pragma once

#include <array>
#include <vector>

#include "learn/window.hpp"

namespace edgecore {

class WarpChoice {
 public:
  explicit WarpChoice(int kinds);

  // Scores the candidates on one sensor's readings.
  void score(const TrainingData& data, int sensor);
  // The kind's warp from now on. It changes only for a clear gain.
  Warp choose(int kind, const Warp& current);

  void archive(const Archive& kinds);

 private:
  static constexpr int kBends = 4;
  static constexpr int kCandidates = 2 * kBends + 1;  // the last is the warp in use

  struct Record {
    double sensors = 0;  // scored so far
    double lowest = 0;
    double mean = 0;
  };
  [[nodiscard]] Warp candidate(int kind, int index, const Warp& current) const;

  std::vector<Record> records_;
  std::vector<double> gains_;  // for each kind and candidate: over no warp, for one reading
};

}  // namespace edgecore
