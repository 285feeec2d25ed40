// A small random part of the history, as changes from one reading to the next: a few sensors,
// over one stretch of time. Some windows skip readings, and so reach further back.
#pragma once

#include <span>
#include <vector>

#include "learn/history.hpp"
#include "learn/parameters.hpp"
#include "math/random.hpp"

namespace edgecore {

inline constexpr int kWindowSensors = 16;
inline constexpr int kWindowChanges = 160;

// A slot, and its Unix time.
struct Moment {
  std::int64_t slot = 0;
  double time = 0;
};

struct Change {
  int member = 0;  // which of the window's sensors
  std::int64_t from = 0;
  std::int64_t to = 0;
  double size = 0;                     // warped, and less the cycle's
  std::array<double, kWaves> waves{};  // the change in each of the cycle's
};

// The readings that learning may use, and the model and the parameters that it has so far.
struct TrainingData {
  const Model& model;
  const History& history;
  const Parameters& parameters;
  std::int64_t last_slot;
  double last_time;  // of that slot
  double round_slots;

  // The age of a sensor's latest reading that may be used, and how many there are.
  [[nodiscard]] std::pair<int, int> usable(int sensor) const;
};

class Window {
 public:
  struct Member {
    int sensor = 0;
    int known = 0;  // its readings that may be used
    int changes = 0;
    int age = 0;  // of the next reading to take
    int end = 0;
    bool has_later = false;
    PastReading later;  // the reading taken before, warped
    std::array<double, kWaves> later_waves{};
  };

  Window();

  void draw(const TrainingData& data, Random random);

  [[nodiscard]] std::span<const Member> members() const {
    return std::span(members_).first(member_count_);
  }
  [[nodiscard]] std::span<const Change> changes() const {
    return std::span(changes_).first(change_count_);
  }

 private:
  void choose_members(const TrainingData& data, Random& random);
  void take(const TrainingData& data, int index);

  std::vector<Member> members_;
  std::vector<Change> changes_;
  int member_count_ = 0;
  int change_count_ = 0;
};

}  // namespace edgecore
