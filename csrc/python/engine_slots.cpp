// The engine's methods that take it through a slot.
#include "python/engine.hpp"

namespace edgecore {
namespace {

py::list polls(const Engine& engine) {
  py::list listed;
  for (const Poll& poll : engine.polls()) {
    listed.append(py::make_tuple(poll.device, poll.reason));
  }
  return listed;
}

}  // namespace

void bind_engine_slots(const py::object& type) {
  py::class_<Engine>(type)
      .def("hold_answers", &Engine::hold_answers)
      .def("open_next_slot", &Engine::open_next_slot)
      .def("begin_polls", &Engine::begin_polls)
      .def("close_slot", &Engine::close_slot)
      .def("polls", &polls)
      .def("observe", [](Engine& self, std::int64_t sensor, double value, bool gated) {
        return started(self).observe(sensor_index(self, sensor), value, gated) == Outcome::kUsed;
      });
}

}  // namespace edgecore
