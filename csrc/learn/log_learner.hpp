// The learner, run over a log that is all there at once.
#pragma once

#include "learn/learner.hpp"

namespace edgecore {

struct LogTiming {
  double start_time = 0;     // Unix seconds
  double slots_per_row = 1;  // the model is for the site's slot, whatever the log's step
  double round_slots = 1;
};

class LogLearner {
 public:
  // `readings` has a column for each of the site's sensors, with NaN in its gaps.
  LogLearner(const Model& site, Rows<const double> readings, int rows, LogTiming timing,
             std::uint64_t seed);

  void run(int steps);
  // Each sensor starts at its mean, give or take its spread over the log.
  [[nodiscard]] Model model();

 private:
  void publish();

  Knowledge knowledge_;
  Learner learner_;
  Model next_;
  std::vector<Habits> habits_;
  Moment last_;
  double round_slots_;
  Random random_;
  int steps_ = 0;
};

}  // namespace edgecore
