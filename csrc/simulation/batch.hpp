// Many episodes side by side, on all cores. Simulation, replay and training all run through this.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/engine.hpp"
#include "simulation/world.hpp"

namespace edgecore {

// The measures kept for each episode, slot and client. They are NaN where the client did not ask,
// and the last three also where the truth is unknown.
enum Measure : std::uint8_t {
  kValue,
  kLow,
  kHigh,
  kMse,
  kTruth,
  kSquaredError,
  kCovered,
  kMeasures,
};

struct Trace {
  std::vector<std::int32_t> polls;   // episodes × slots × polls; kNoSensor where none went out
  std::vector<double> readings;      // the same shape; NaN where lost
  std::vector<double> answers;       // episodes × slots × clients × kMeasures
  std::vector<double> state_errors;  // episodes × slots: the estimate's mean squared error
};

class Batch {
 public:
  Batch(const Engine& engine, World world, std::int64_t first_episode, int episodes, int slots,
        int threads);

  // Plays up to `count` whole slots. The engine's rule must need no scores.
  void run(int count);

  // With a network, a slot is: begin_slot(), decide() while any episode waits, finish_slot().
  // The first two return whether any does.
  bool begin_slot();
  bool decide(std::span<const float> scores);
  void finish_slot();

  [[nodiscard]] const Engine& engine() const { return workers_[0].engine; }
  [[nodiscard]] int episodes() const { return size_of(episodes_); }
  [[nodiscard]] int slots() const { return slots_; }
  [[nodiscard]] int slots_done() const { return slots_done_; }

  Trace trace;
  std::vector<float> features;         // episodes × features
  std::vector<std::uint8_t> waiting;   // episodes
  std::vector<std::uint8_t> eligible;  // episodes × sensors

 private:
  struct Worker {
    Engine engine;
    Array<double> values;
    Array<double> state;
  };

  template <class Step>
  void for_each_episode(int threads, Step step);
  void begin(Worker& worker, int index);
  void plan(Worker& worker, int index);
  void finish(Worker& worker, int index, int step);
  static void record_answer(Worker& worker, const Episode& episode, const Query& query,
                            double* out);
  static double state_error(Worker& worker, const Episode& episode);

  World world_;
  int slots_;
  int slots_done_ = 0;
  bool in_slot_ = false;
  std::vector<Worker> workers_;
  std::vector<Episode> episodes_;
  std::vector<Track> tracks_;
};

}  // namespace edgecore
