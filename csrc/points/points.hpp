// The part of an engine's state that its points' distributions are made from, beside the filter.
#pragma once

#include <span>
#include <vector>

#include "math/archive.hpp"
#include "model/model.hpp"
#include "points/calibration.hpp"
#include "points/neighbours.hpp"
#include "points/past.hpp"

namespace edgecore {

class Outlook;

struct PointRecords {
  void archive(const Archive& archive);

  std::vector<Past> pasts;   // by sensor
  std::vector<Peers> peers;  // by kind, as is the next
  std::vector<Calibration> calibrations;
};

// A reading that is believed, and what the filter expected of it.
struct PointReading {
  int sensor = 0;
  int kind = 0;
  Nature declared = Nature::kUntold;
  Instant measured;
  double value = 0;
  FilterView filter;
};

class Points {
 public:
  // `habits` may be empty. A round is the slots that it takes to poll every device once.
  Points(const Model& site, std::span<const Habits> habits, double round_slots, bool can_hold);

  // Keeps the distributions that this slot's readings are to be ranked in.
  void expect(const Outlook& outlook);
  [[nodiscard]] bool expects(std::int64_t slot) const { return expected_slot_ == slot; }

  // A reading that is older than the point's last one is ignored.
  void add(const PointReading& reading);
  void calibrate(const PointReading& reading);

  // The squared error of the recent expectations, over that of the last readings.
  [[nodiscard]] double error_ratio() const { return errors_ / last_errors_; }
  // How much of the medians' moves from the last readings has proved wrong, from 0 to 1.
  [[nodiscard]] double fallback_share() const;

  // Takes the whole state's archive.
  void archive(const Archive& state, bool is_open);

  PointRecords present;
  PointRecords closed;      // where answers come from while a slot's polls are out
  double closed_share = 1;  // of the learned model, as it was then

 private:
  struct Expected {
    Knots knots{};
    double last = 0;
    double step = 0;
    double offer = 0;
    double lead = 0;
  };

  Neighbours neighbours_;
  std::vector<double> peer_rates_;  // by kind
  std::vector<Expected> expected_;
  std::int64_t expected_slot_ = -1;
  double errors_ = 1;
  double last_errors_ = 1;
};

}  // namespace edgecore
