// The filter of a factor model. Its time and its memory grow in step with the sensors.
//
// An update is exact, and takes a time that does not depend on their number. A prediction brings
// new shared errors, and has to drop as many: factor_prediction.hpp says which.
#pragma once

#include "filter/factor_prediction.hpp"
#include "filter/filter.hpp"

namespace edgecore {

class FactorFilter final : public Filter {
 public:
  explicit FactorFilter(const Model& model);

  void predict(const Model& model, Belief& belief, double noise_scale) override;
  // Passes `slots` slots in a time that grows with their logarithm.
  void leap(const Model& model, Belief& belief, std::int64_t slots);

  Expectation expect(const Model& model, const Belief& belief, int sensor) override;
  void update(const Model& model, Belief& belief, double innovation) override;
  void assume(const Model& model, Belief& belief) override;

  void loosen(const Model& model, Belief& belief, int sensor, double variance) override;
  void stand_in(Belief& belief, const UnknownSensor& unknown,
                const Expectation& expected) const override;
  void bound(Belief& belief) const override;

 private:
  void condition(const Factors& factors, FactorBelief& belief, double innovation);
  void add_own_variance(const Factors& factors, FactorBelief& belief, int sensor, double variance);

  FactorPrediction prediction_;
  std::vector<Passage> passages_;  // workspace for a leap

  // What the last `expect` found, in that sensor's unit.
  int sensor_ = 0;
  Array<float> factor_loadings_;
  Array<float> loading_;         // rank: of the reading on z
  Array<float> turned_loading_;  // rank: on w
  Array<float> direction_;       // rank
  Array<double> own_gain_;       // J: the own block times the readout
  double own_variance_ = 0;      // with the sensor's noise
  double shared_variance_ = 0;
  double shifted_ = 0;  // the part of the expected reading that comes from `shift`
};

}  // namespace edgecore
