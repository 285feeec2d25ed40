// Finds a sensor that repeats one value more often, and for longer, than it or its kind ever has.
#pragma once

#include <vector>

#include "math/archive.hpp"
#include "model/model.hpp"
#include "screen/judged_reading.hpp"

namespace edgecore {

class StuckDetector {
 public:
  // A sensor's readings of one value, up to its latest.
  struct Run {
    double value = 0;
    double before = 0;  // what was believed before the first of them, if that was a surprise
    std::int64_t began = -1;
    std::int64_t latest = -1;
    double repeats = 0;
    double evidence = 0;  // minus the logarithm of their chance
    bool is_stuck = false;
    bool is_long = false;    // so that it would be stuck, were it alone
    double rest = kEndless;  // the value of its last long run that has ended
  };

  explicit StuckDetector(const Model& model);

  // A sensor that reads something impossible gets longer to prove it, unless that is a plain 0.
  bool add(const Model& model, const JudgedReading& reading, bool is_wild);
  void leave_out(int sensor) { runs_[sensor] = {}; }
  // Whether its run is odd enough to be worth some polls.
  [[nodiscard]] bool is_doubtful(int sensor) const;
  [[nodiscard]] const Run& run(int sensor) const { return runs_[sensor]; }

  void archive(const Archive& sensors, const Archive& kinds);

 private:
  // Of the runs that have ended.
  struct Tally {
    double runs = 0;
    double repeated = 0;  // those of more than one reading
    double repeats = 0;
    double longest = 0;  // slots
    double lowest = kEndless;
    double highest = -kEndless;

    void add(const Run& run, double memory);
  };

  void begin_run(const JudgedReading& reading, bool is_wild);
  [[nodiscard]] double repeat_chance(const JudgedReading& reading) const;
  [[nodiscard]] bool is_natural(const Model& model, const JudgedReading& reading) const;

  std::vector<Run> runs_;
  std::vector<Tally> own_tallies_;
  std::vector<Tally> kind_tallies_;
};

}  // namespace edgecore
