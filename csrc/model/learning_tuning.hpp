// The tuning values of a site that learns. They are the same for every site.
//
// bench/ablations.py turns each mechanism off in turn and scores the rest, and one that makes no
// difference there is deleted. Constants that guard the arithmetic stay beside their code. So do
// those that the network's features are made of, since a trained network depends on them.
#pragma once

namespace edgecore {

// How the optimiser moves one class of parameter.
struct Climbing {
  double rate;
  double prior_deviation;
};

struct LearningTuning {
  // The learner takes a step on one window for every so many readings, and one in two slots at the
  // most. While a site has had few, it takes up to `young_boost` times as many more. Half of that
  // is left after `young_readings` readings of each point.
  double steps_per_reading = 0.01;
  double young_boost = 40;
  double young_readings = 40;
  double steps_per_model = 4;  // at the least, once it knows every sensor

  double window_freedom = 8;  // of the likelihood, as learn/likelihood.hpp gives it

  Climbing sensor_scale{0.04, 1};
  Climbing sensor_variance{0.08, 1};
  Climbing sensor_loading{0.03, 0.5};
  Climbing kind_scale{0.02, 3};
  Climbing kind_variance{0.04, 1.5};
  Climbing kind_loading{0.015, 0.7};
  Climbing source_variance{0.05, 1.5};
  double loosening_steps = 1000;  // in which a fitted model's hold on the priors fades

  // The daily cycle: the share of a Newton step that its waves take, and the variances of their
  // priors, in a point's scale.
  double wave_rate = 0.03;
  double own_wave_variance = 0.5;
  double kind_wave_variance = 0.2;

  // Surprises scale the filter's covariance at this rate. They count as they would under Student's
  // distribution with so many degrees of freedom.
  double volatility_rate = 0.08;
  double reading_freedom = 6;

  double most_pairs = 30'000;  // of neighbours; the blocks are as large as this allows

  // Calibration remembers so many readings of a kind, at first and at the most. It moves a score
  // by no more than `largest_shift`. `move_rate` is that at which the median's move shrinks.
  double first_calibration_memory = 200;
  double calibration_memory = 600;
  double largest_shift = 1;
  double move_rate = 0.06;

  // What a poll teaches, for each round since the device's last one, in the worth of an average
  // device. It is shared out over the device's readings.
  double first_lessons = 4;
  // Under `dqn`: what the action values count for in a summary, beside its next two queries.
  double action_share = 0.5;
  // From so many polls a slot on, they find the shared errors out whichever they are. One scoring
  // then chooses them all, each for what it tells of its own device.
  double many_polls = 6;
  double kept_rounds = 0.125;  // for which it also serves the next slots, if no query comes
  // A summary can neglect a point for good, but `each` neglects only those that it takes for
  // constants. Where all clients ask `each`, the age cap is so many times as long.
  double each_age_caps = 3;
};

// Only that script changes them, in a process of its own and before it builds an engine.
inline LearningTuning& learning_tuning() {
  static LearningTuning tuning;
  return tuning;
}

}  // namespace edgecore
