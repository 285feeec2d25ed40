// The points' network, and the examples that it is trained on.
#include <mutex>

#include "math/quantization.hpp"
#include "points/outlook.hpp"
#include "python/arrays.hpp"
#include "simulation/batch.hpp"
#include "simulation/poll_trials.hpp"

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

// For each point: its features; and its age, last reading, scale, bounds and shifts.
py::tuple point_examples(Batch& batch) {
  const int points = batch.engine().model().sensors();
  py::array_t<float> features({points, kPointFeatures});
  py::array_t<double> facts({points, 5 + static_cast<int>(kShifts)});
  batch.visit(0, [&](Engine& engine) {
    const Outlook& outlook = engine.outlook();
    std::ranges::copy(outlook.features(), features.mutable_data());
    for (int n = 0; n < points; ++n) {
      const Past& past = outlook.past(n);
      const Prospect& prospect = outlook.prospect(n);
      const std::array first{past.recent.moves > 0 ? past.age(outlook.now()) : 0, past.recent.value,
                             prospect.scale, prospect.bounds.low, prospect.bounds.high};
      std::ranges::copy(prospect.shifts, std::ranges::copy(first, facts.mutable_data(n)).out);
    }
  });
  return py::make_tuple(features, facts);
}

// For each trial: its features at each stage; and its plain worths, price and savings.
py::tuple try_polls(PollTrials& trials, Batch& batch, const Input<int>& points) {
  std::vector<PollTrial> found;
  batch.visit(0, [&](Engine& engine) {
    found = trials.run(engine, batch.world(), batch.episode(0), batch.slots() - batch.slots_done(),
                       std::span(points.data(), points.size()));
  });
  constexpr int kStages = PollTrial::kStages;
  py::array_t<float> features({size_of(found), kStages, kPointFeatures});
  py::array_t<double> sizes({size_of(found), kStages + 2});
  for (int i = 0; i < size_of(found); ++i) {
    for (int stage = 0; stage < kStages; ++stage) {
      std::ranges::copy(found[i].features[stage], features.mutable_data(i, stage));
    }
    std::ranges::copy(std::array{found[i].price, found[i].saving},
                      std::ranges::copy(found[i].plain_worths, sizes.mutable_data(i)).out);
  }
  return py::make_tuple(features, sizes);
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
  module.def("point_examples", &point_examples);
  py::class_<PollTrials>(module, "PollTrials")
      .def(py::init<const Engine&>())
      .def("run", &try_polls);
}

}  // namespace edgecore
