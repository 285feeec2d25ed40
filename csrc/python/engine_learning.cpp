// What the engine has learned, and which sensors it suspects.
#include "python/engine.hpp"

namespace edgecore {
namespace {

py::list suspects(const Engine& engine) {
  py::list listed;
  const std::optional<Suspects>& all = engine.state().screen.suspects;
  for (int n = 0; all && size_of(listed) < all->standing(); ++n) {
    if (const Suspicion& suspicion = (*all)[n]; suspicion.fault != Fault::kNone) {
      listed.append(py::make_tuple(n, suspicion.flagged, static_cast<int>(suspicion.fault)));
    }
  }
  return listed;
}

}  // namespace

void bind_engine_learning(const py::object& type) {
  py::class_<Engine>(type)
      .def("start_poll",
           [](Engine& self, std::int64_t device) {
             return self.start_poll(device_index(self, device));
           })
      .def("surprise", [](Engine& self) { return self.surprise().recent(); })
      .def("refit_due",
           [](Engine& self) { return !self.state().learning && self.surprise().refit_due(); })
      .def("learn", &Engine::learn)
      .def("has_learning_due", &Engine::has_learning_due)
      .def("learning_status",
           [](const Engine& self) {
             const LearningStatus status = self.learning_status();
             return std::tuple(std::llround(std::clamp(status.readings, 0.0, 1e18)),
                               status.known_sensors, status.learned_share, status.fallback_share,
                               status.error_ratio);
           })
      .def("learned_arrays", [](const Engine& self) { return arrays_of(self.learned_model()); })
      .def("suspects", &suspects);
}

}  // namespace edgecore
