// Watches the innovations: holds back wild readings, and notices when the model stops fitting.
#pragma once

#include <cstdint>
#include <vector>

#include "engine/tuning.hpp"
#include "filter/kalman.hpp"

namespace edgecore {

enum class Verdict : std::uint8_t {
  kUse,
  kHold,  // wild: poll the sensor again
  kStep,  // wild, but confirmed: the quantity has really jumped
};

class Watch {
 public:
  explicit Watch(int sensors) : suspects_(sensors) {}

  Verdict judge(const Tuning& tuning, int sensor, const Expectation& expected, double innovation,
                bool gated);
  void note_loss(int sensor);

  [[nodiscard]] bool wants_recheck(int sensor) const { return suspects_[sensor].rechecks_left > 0; }
  [[nodiscard]] double widening(const Tuning& tuning) const;
  [[nodiscard]] double noise_scale(const Tuning& tuning) const;
  [[nodiscard]] bool refit_due() const;

  // Running means of the squared standardised innovation, which is 1 while the model fits.
  // They are measured against the model's own noise, whatever `noise_scale` has made of it.
  double surprise = 1;
  double lasting_surprise = 1;

 private:
  struct Suspect {
    double innovation = 0;
    int wild_readings = 0;
    int rechecks_left = 0;
  };

  std::vector<Suspect> suspects_;
};

}  // namespace edgecore
