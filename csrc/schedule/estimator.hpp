// The workspace that one model's beliefs are filtered, valued and answered in.
#pragma once

#include "filter/factor_filter.hpp"
#include "filter/kalman.hpp"
#include "queries/answerer.hpp"
#include "schedule/dense_poll_values.hpp"
#include "schedule/factor_poll_values.hpp"
#include "schedule/setup.hpp"

namespace edgecore {

struct Estimator {
  static constexpr int kLightSamples = 512;

  Estimator(const Model& model, const Options& options, bool answers);

  Either<Filter, Kalman, FactorFilter> filter;
  NoiseTable noise;
  NoiseTable light_noise;
  std::optional<Answerer> answerer;  // unless the site's points answer
  Either<PollValues, DensePollValues, FactorPollValues> poll_values;
  Belief assumed;  // as the polls planned so far will leave it
};

}  // namespace edgecore
