// How well the model fits the readings, and what the engine does about it.
#pragma once

#include "math/archive.hpp"
#include "model/tuning.hpp"

namespace edgecore {

class Surprise {
 public:
  // Takes a reading's squared standardised innovation, against the model's own noise.
  void add(const Tuning& tuning, double reading_surprise);

  // The running mean of those, which is 1 while the model fits.
  [[nodiscard]] double recent() const { return surprise_; }
  // The factors on the intervals' half-widths and on the process noise.
  [[nodiscard]] double widening(const Tuning& tuning) const;
  [[nodiscard]] double noise_scale(const Tuning& tuning) const;
  [[nodiscard]] bool refit_due() const;

  void archive(const Archive& archive);

 private:
  double surprise_ = 1;
  double lasting_surprise_ = 1;
};

}  // namespace edgecore
