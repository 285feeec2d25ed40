// What the network's distributions are trained on.
#include "points/outlook.hpp"
#include "python/arrays.hpp"
#include "simulation/batch.hpp"

namespace edgecore {
namespace {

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

}  // namespace

void bind_point_examples(py::module_& module) { module.def("point_examples", &point_examples); }

}  // namespace edgecore
