// Each sensor's last reading that was believed, and how much it changes from one to the next.
//
// That is all the engine has for a sensor that a model does not know. It takes such a sensor for a
// random walk from its last value, and one that was never read to be like the others of its kind.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "filter/filter.hpp"

namespace edgecore {

struct LastValue {
  std::int64_t slot = -1;
  double value = 0;
  int readings = 0;
  double mean_gap = 0;  // slots between readings
  double first_size = 0;
  double smallest_change = 0;
  double mean_square_change = 0;
  double surprise = 0;  // its innovation, in deviations
  double mean_square_surprise = 1;
};

class LastValues {
 public:
  // A round is the slots that it takes to poll every device once.
  LastValues(const Model& model, double round_slots);

  // A reading that is older than the last one is ignored. Only a usual change says how they go.
  void add(const Model& model, int sensor, std::int64_t slot, double value, bool is_usual);

  void note_surprise(int sensor, double deviations);
  // Takes back the last value, which was a lie.
  void correct(int sensor, double value) { records_[sensor].value = value; }

  const LastValue& operator[](int sensor) const { return records_[sensor]; }
  // Has every sensor count as read in `slot`, for ages that start there.
  void start_at(std::int64_t slot);

  // For a sensor that has been read, in the model's warped units.
  [[nodiscard]] Expectation expect(const Model& model, int sensor, std::int64_t slot) const;

  // The variance that a slot adds to a sensor's readings, on average.
  [[nodiscard]] double usual_drift(int sensor) const {
    return records_[sensor].mean_square_change / std::max(records_[sensor].mean_gap, 1.0);
  }

  // Stands in for the model's unknown sensors, and writes the variance that a slot adds to each.
  void write(const Model& model, const Filter& filter, Belief& belief, std::span<double> drifts);

  void archive(const Archive& archive, const Model& model);

 private:
  struct KindChanges {
    double count = 0;
    double largest = 0;  // of late
  };

  [[nodiscard]] double change(const Model& model, int sensor) const;
  [[nodiscard]] double drift(const Model& model, int sensor) const;
  Expectation like_others(const Model& model, int kind);

  std::vector<LastValue> records_;
  std::vector<double> largest_first_sizes_;  // by kind
  std::vector<KindChanges> kind_changes_;
  double round_slots_;
  std::vector<std::optional<Expectation>> others_;  // by kind, during a `write`
  std::vector<double> scratch_;
};

}  // namespace edgecore
