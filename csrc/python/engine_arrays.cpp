// The engine's methods that take or give arrays.
#include "python/arrays.hpp"
#include "python/engine.hpp"

namespace edgecore {
namespace {

py::tuple answer(Engine& engine, const Query& query) {
  const Answer whole = engine.answer(checked_query(engine, query));
  if (query.kind != QueryKind::kState) {
    return py::make_tuple(whole.value, whole.mse, whole.low, whole.high);
  }
  const auto field = [&](double Answer::* member) {
    py::array_t<double> parts(size_of(query.members));
    std::ranges::transform(query.members, parts.mutable_data(),
                           [&](int quantity) { return engine.answer_part(quantity).*member; });
    return parts;
  };
  return py::make_tuple(field(&Answer::value), whole.mse, field(&Answer::low),
                        field(&Answer::high));
}

py::array_t<std::int64_t> last_readings(const Engine& engine) {
  py::array_t<std::int64_t> slots(engine.model().sensors());
  for (int n = 0; n < engine.model().sensors(); ++n) {
    slots.mutable_data()[n] = engine.state().last_values[n].slot;
  }
  return slots;
}

// For each sensor: whether it has been read, is dead, and is unheard or keeps losing polls.
py::array_t<bool> sensor_flags(const Engine& engine) {
  const int sensors = engine.model().sensors();
  const Health& health = engine.state().schedule.health;
  py::array_t<bool> flags({3, sensors});
  for (int n = 0; n < sensors; ++n) {
    bool* column = flags.mutable_data() + n;
    column[0] = engine.state().last_values[n].readings > 0;
    column[sensors] = health.sensor(n).dead;
    column[2 * static_cast<std::ptrdiff_t>(sensors)] =
        health.sensor(n).losses_in_a_row > 1 ||
        health.device(engine.model().devices.device_of(n)).unheard;
  }
  return flags;
}

}  // namespace

void bind_engine_arrays(const py::object& type) {
  py::class_<Engine>(type)
      .def("answer", &answer)
      .def("voi",
           [](Engine& self, const Query& query, bool accurate) {
             return copy_of(self.value_of_information(checked_query(self, query), accurate));
           })
      .def("sensor_flags", &sensor_flags)
      .def("last_readings", &last_readings);
}

}  // namespace edgecore
