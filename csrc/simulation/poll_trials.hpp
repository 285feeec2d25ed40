// Finds what polls are truly worth, for training the action values of points/corrector.hpp.
//
// From one moment of a recording, a point waits for some slots in one future, and is polled at once
// in another. All other polls are the same in both, so the difference is that one poll's doing.
#pragma once

#include <span>
#include <vector>

#include "engine/engine.hpp"
#include "points/features.hpp"
#include "simulation/world.hpp"

namespace edgecore {

// All sizes are in the point's unit, times slots.
struct PollTrial {
  enum Stage : std::uint8_t { kStart, kWaited, kPolled, kStages };

  std::array<std::array<float, kPointFeatures>, kStages> features{};
  std::array<double, kStages> plain_worths{};  // of a poll
  double price = 0;                            // the plain worth of the site's best poll
  double saving = 0;                           // in all points' true errors, each in its own spread
};

// Each of the site's devices must have one sensor, and answer at once.
class PollTrials {
 public:
  explicit PollTrials(const Engine& engine);

  // `engine` is between two slots, and `slots` are left. A point that has nothing to show yields no
  // trial.
  std::vector<PollTrial> run(const Engine& engine, const World& world, const Episode& episode,
                             int slots, std::span<const int> points);

 private:
  struct Subject {
    int point;
    int wait;
    PollTrial trial;
  };

  void choose(std::span<const int> points, int slots);
  void play_waiting(const World& world, Episode episode);
  void play_polled(const World& world, Episode episode, Subject& subject);
  void poll(const World& world, const Episode& episode, int point);
  [[nodiscard]] double error(const Episode& episode, int point);

  Engine start_;
  Engine future_;
  std::vector<Subject> subjects_;
  std::vector<double> spreads_;
  // By slot, while the subjects wait: the polls, and each point's error before them.
  std::vector<std::vector<int>> polls_;
  std::vector<std::vector<double>> errors_;
};

}  // namespace edgecore
