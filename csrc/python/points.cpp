// The points' network.
#include <mutex>

#include "engine/engine.hpp"
#include "math/quantization.hpp"
#include "points/outlook.hpp"
#include "python/arrays.hpp"

namespace edgecore {
namespace {

// `run` takes an int8 array with a row for each point, and returns another.
class PythonCorrector final : public Corrector {
 public:
  PythonCorrector(py::object run, int points, Quantization input, Quantization output)
      : run_(std::move(run)), inputs_({points, kPointFeatures}), input_(input), output_(output) {}

  void run(std::span<const float> features, std::span<float> outputs) override {
    // A thread that holds the GIL must not wait here for one that needs it.
    std::unique_lock lock(mutex_, std::try_to_lock);
    const py::gil_scoped_acquire acquired;
    if (!lock) {
      const py::gil_scoped_release released;
      lock.lock();
    }
    std::int8_t* inputs = inputs_.mutable_data();
    quantize(features, input_, inputs);
    const Input<std::int8_t> results(run_(inputs_));
    const std::int8_t* levels = results.data();
    const std::size_t count = std::min<std::size_t>(outputs.size(), results.size());
    dequantize({levels, count}, output_, outputs.data());
  }

 private:
  py::object run_;
  py::array_t<std::int8_t> inputs_;
  Quantization input_;
  Quantization output_;
  std::mutex mutex_;
};

void set_corrector(Engine& engine, const py::object& run, std::pair<float, float> input,
                   std::pair<float, float> output) {
  require(input.first > 1e-4F && std::abs(input.second) <= 128, "the network's scaling is damaged");
  engine.set_corrector(std::make_shared<PythonCorrector>(
      run, engine.model().sensors(), Quantization{input.first, input.second},
      Quantization{output.first, output.second}));
}

}  // namespace

void bind_points(py::module_& module) {
  module.attr("POINT_FEATURE_VERSION") = kPointFeatureVersion;
  module.attr("POINT_SHAPE") = py::make_tuple(kPointFeatures, kPointOutputs);
  module.attr("POINT_SHIFTS") = static_cast<int>(kShifts);
  module.attr("POINT_KNOTS") = kKnots;
  module.attr("HABIT_NUMBERS") = kHabitNumbers;
  module.def("set_corrector", &set_corrector);
  module.def("clear_corrector", [](Engine& engine) { engine.set_corrector(nullptr); });
}

}  // namespace edgecore
