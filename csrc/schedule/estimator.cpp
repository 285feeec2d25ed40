#include "schedule/estimator.hpp"

namespace edgecore {

Estimator::Estimator(const Model& model, const Options& options, bool answers)
    : filter(model),
      noise(Gaussian::noise_dimensions(model), options.samples, options.seed),
      light_noise(Gaussian::noise_dimensions(model), std::min(options.samples, kLightSamples),
                  options.seed),
      poll_values(model, options.seed),
      assumed(Belief::prior(model)) {
  if (answers) {
    answerer.emplace(model, noise.samples(), options.confidence);
  }
}

}  // namespace edgecore
