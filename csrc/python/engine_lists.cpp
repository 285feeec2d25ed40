// The engine's methods that take or give lists and tables.
#include "python/arrays.hpp"
#include "python/engine.hpp"

namespace edgecore {
namespace {

template <class Range>
py::list list_of(const Range& values) {
  py::list listed;
  for (const auto value : values) {
    listed.append(value);
  }
  return listed;
}

double reading_from(py::handle value) {
  try {
    return value.cast<double>();
  } catch (const py::cast_error&) {
    throw py::type_error("a reading is a number or None");
  }
}

py::tuple client_history(const Engine& engine, std::int64_t client) {
  const ClientHistory history =
      engine.state().schedule.timings[client_index(engine, client)].history();
  return py::make_tuple(list_of(history.arrivals), list_of(history.chain),
                        list_of(history.earlier_chain), history.phase);
}

// None stands for a sensor that the reply has no news of, and gets None back.
py::list receive(Engine& engine, std::int64_t given_device, const py::iterable& reply,
                 std::int64_t slot, bool polled) {
  if (py::isinstance<py::bytes>(reply) || py::isinstance<py::dict>(reply)) {
    throw py::type_error("a reply is a list");
  }
  const py::tuple given(reply);
  const int device = device_index(engine, given_device);
  const std::span<const int> all_sensors = engine.model().devices.sensors_of(device);
  require(given.size() == all_sensors.size(), "a reply needs a value for each of its sensors");
  std::vector<int> sensors;
  std::vector<double> values;
  for (std::size_t i = 0; i < given.size(); ++i) {
    if (!given[i].is_none()) {
      sensors.push_back(all_sensors[i]);
      values.push_back(reading_from(given[i]));
    }
  }
  const Outcome* outcome = started(engine).receive({device, sensors, values, slot, polled}).data();
  py::list outcomes;
  for (const py::handle value : given) {
    outcomes.append(value.is_none() ? py::none() : py::cast(static_cast<int>(*outcome++)));
  }
  return outcomes;
}

}  // namespace

void bind_engine_lists(const py::object& type) {
  py::class_<Engine>(type).def("receive", &receive).def("client_history", &client_history);
}

}  // namespace edgecore
