// The engine's methods that need no conversions but pybind11's own.
#include "python/engine.hpp"

namespace edgecore {
namespace {

py::tuple sensor_record(const Engine& engine, std::int64_t given) {
  const int sensor = sensor_index(engine, given);
  const State& state = engine.state();
  const LastValue& last = state.last_values[sensor];
  const SensorHealth& health = state.schedule.health.sensor(sensor);
  return py::make_tuple(
      last.slot, last.readings > 0 ? py::cast(last.value) : py::none(), health.loss,
      health.losses_in_a_row, health.dead,
      state.schedule.health.device(engine.model().devices.device_of(sensor)).unheard,
      state.screen.gate.wants_recheck(sensor));
}

py::list left_out(Engine& engine) {
  py::list quantities;
  const std::vector<bool>& flags = engine.left_out();
  for (const UnknownSensor& unknown : engine.model().unknown) {
    if (flags[unknown.quantity]) {
      quantities.append(unknown.quantity);
    }
  }
  return quantities;
}

}  // namespace

void bind_engine_numbers(const py::object& type) {
  py::class_<Engine>(type)
      .def("set_rule", &Engine::set_rule)
      .def("set_effort",
           [](Engine& self, int effort) {
             self.set_effort(static_cast<Effort>(checked_index(effort, 3, "effort")));
           })
      .def("set_time", &Engine::set_time)
      .def("set_available",
           [](Engine& self, std::int64_t device, bool available) {
             self.set_available(device_index(self, device), available);
           })
      .def("set_loss", [](Engine& self, std::int64_t device,
                          double loss) { self.set_loss(device_index(self, device), loss); })
      .def("request",
           [](Engine& self, std::int64_t device) { self.request(device_index(self, device)); })
      .def("note_query",
           [](Engine& self, std::int64_t client, int slots_ago) {
             self.note_query(client_index(self, client), checked_index(slots_ago, 2, "slots_ago"));
           })
      .def("is_due", [](const Engine& self,
                        std::int64_t client) { return self.is_due(client_index(self, client)); })
      .def("timing",
           [](Engine& self, std::int64_t client) {
             const TimingStatus status = self.timing(client_index(self, client));
             return std::tuple(status.pattern, status.period, status.wait);
           })
      .def("likeliest",
           [](Engine& self, const Query& query) {
             const Likeliest found = self.likeliest(checked_query(self, query));
             return std::pair(found.quantity, found.chance);
           })
      .def("slot", &Engine::slot)
      .def("reason", [](const Engine& self) { return self.state().schedule.reason; })
      .def("sensor_record", &sensor_record)
      .def("left_out", &left_out)
      .def("copy_state_from", &Engine::copy_state_from);
}

}  // namespace edgecore
