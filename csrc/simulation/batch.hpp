// Many episodes side by side, on all cores. Simulation, replay and training all run through this.
#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "engine/engine.hpp"
#include "simulation/link_queues.hpp"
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

inline constexpr int kEstimateParts = 3;  // the value, and the two ends of its interval

// The slot, the tally, the sensor, the period's start and end, and the value, low and high.
inline constexpr int kIncreaseParts = 8;

struct Flag {
  int sensor = 0;
  Suspicion suspicion;
};

struct Trace {
  std::vector<std::int32_t> polls;    // episodes × slots × polls; kNoDevice where none went out
  std::vector<std::int32_t> reasons;  // of those
  std::vector<double> readings;       // the same × the widest device's sensors; NaN where lost
  std::vector<double> answers;        // episodes × slots × clients × kMeasures
  std::vector<double> state_errors;   // episodes × slots: the estimate's mean squared error
  std::vector<double>
      estimates;  // episodes × slots × quantities × kEstimateParts, if they are kept
  std::vector<std::vector<Flag>> flags;        // by episode: each one raised
  std::vector<std::vector<double>> increases;  // by episode: kIncreaseParts for each answer
};

class Batch {
 public:
  // Each episode starts from the model's prior. If `engine` has begun a slot, the one episode
  // goes on from its state.
  Batch(const Engine& engine, World world, std::int64_t first_episode, int episodes, int slots,
        int threads);
  // In the engine's own world, or in `recording` if that is not null.
  Batch(const Engine& engine, const std::shared_ptr<Recording>& recording, std::uint64_t seed,
        std::int64_t first_episode, int episodes, int slots, int threads);
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  Batch(Batch&& other) noexcept;
  Batch& operator=(Batch&&) = delete;
  ~Batch();

  // Records every point's estimate in each slot from now on. It is NaN until the point is read.
  void keep_estimates();
  // Calls `use` with an engine that is in the episode's state.
  void visit(int episode, const std::function<void(Engine&)>& use);

  // Plays up to `count` whole slots. The engine's rule must need no scores.
  void run(int count);

  // With a network, a slot is: begin_slot(), decide() while any episode waits, finish_slot().
  // The first two return whether any does.
  bool begin_slot();
  bool decide(std::span<const float> scores);
  void finish_slot();

  // Plays each choice of each episode that waits under Rule::kListNetwork: that poll, and then the
  // planner's for `slots` slots. Writes their true errors to `futures`, discounted by the slot.
  void foresee(int slots, double discount);

  // Hands the first episode's state to `engine`, and ends the batch.
  void hand_over(Engine& engine);

  [[nodiscard]] const Engine& engine() const { return workers_[0].engine; }
  [[nodiscard]] const World& world() const { return world_; }
  [[nodiscard]] const Episode& episode(int index) const { return episodes_.at(index); }
  [[nodiscard]] int episodes() const { return size_of(episodes_); }
  [[nodiscard]] int most_polls() const { return most_polls_; }
  [[nodiscard]] int slots() const { return slots_; }
  [[nodiscard]] int slots_done() const { return slots_done_; }

  Trace trace;
  std::vector<float> features;         // episodes × features
  std::vector<std::uint8_t> waiting;   // episodes
  std::vector<std::uint8_t> eligible;  // episodes × choices
  // episodes × choices × (clients + 1): each client's squared errors, then the last state error
  std::vector<double> futures;

 private:
  struct Worker {
    Engine engine;
    Array<double> values;
    std::vector<double> reply;
  };
  struct LateReply {
    std::int64_t polled = -1;
    std::int64_t arrives = -1;
  };

  template <class Step>
  void for_each_episode(int threads, Step step);
  void begin(Worker& worker, int index);
  void note_wait(Engine& engine, int index, bool needs_scores);
  std::span<const double> read(Worker& worker, const Episode& episode, int device) const;
  void deliver_replies(Worker& worker, int index, std::size_t cell);
  void play_links(Worker& worker, int index, std::size_t cell);
  void deliver_unplanned(Worker& worker, int index);
  void finish(Worker& worker, int index, int step);
  static void record_answer(Worker& worker, const Episode& episode, int client, double* out);
  void record_estimates(Engine& engine, double* out) const;
  static void record_increases(const Engine& engine, std::vector<double>& out);
  static double state_error(Worker& worker, const Episode& episode);

  void play_future(Worker& spare, Episode episode, int slots, double discount, double* out) const;

  World world_;
  Query every_point_;
  int slots_;
  int most_polls_;
  int slots_done_ = 0;
  bool in_slot_ = false;
  std::vector<Worker> workers_;
  std::vector<Worker> spares_;  // one for each worker, once there is a future to play
  std::vector<Episode> episodes_;
  std::vector<State> states_;
  std::vector<LateReply> late_;     // episodes × devices
  std::vector<LinkQueues> queues_;  // by episode, on a site with links
};

}  // namespace edgecore
