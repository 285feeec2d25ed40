// The error that each client would have under round robin with last values.
//
// With no log, nobody can weigh one client's unit against another's beforehand. So the planner
// divides each weight by this error, as `fit` does by the one that it finds in a log. A client
// that last values would serve well then gets polls enough to be served as well.
//
// Round robin is played on the points' medians. What those miss of the truth, last values would
// miss too, so the answer's own expected error is added.
#pragma once

#include <vector>

#include "math/archive.hpp"
#include "schedule/poll_values.hpp"
#include "schedule/setup.hpp"

namespace edgecore {

class Baseline {
 public:
  explicit Baseline(const Setup& setup);

  // Plays round robin up to the outlook's slot. Returns false if it has got there already.
  bool catch_up(const Outlook& outlook, double round_slots);
  // For a client that may ask in that slot. `row` has room for its members.
  void add_error(const Setup& setup, int client, const Outlook& outlook, PollValues& poll_values,
                 double* row);

  [[nodiscard]] bool knows(int client) const { return errors_[client].slots > 0; }
  [[nodiscard]] double error(const Setup& setup, int client) const;

  void archive(const Archive& archive, const Setup& setup);

 private:
  struct MeanError {
    double mean = 0;
    double slots = 0;  // behind the mean
  };

  [[nodiscard]] double error_of_each(const Client& client, const Outlook& outlook) const;
  [[nodiscard]] double squared_gap(const Query& query, const Outlook& outlook, double* row) const;

  std::vector<double> last_values_;  // by point
  std::vector<MeanError> errors_;    // by client
  std::int64_t slot_ = -1;
};

}  // namespace edgecore
