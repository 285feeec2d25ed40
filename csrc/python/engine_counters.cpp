// The engine's methods for its counters, and for its tables of every sensor.
#include "python/arrays.hpp"
#include "python/engine.hpp"

namespace edgecore {
namespace {

const Tally& tally_of(const Engine& engine, std::int64_t index) {
  const std::vector<Tally>& tallies = engine.state().schedule.tallies;
  return tallies[checked_index(index, size_of(tallies), "tally")];
}

// The value, mse, low and high of each sensor, with NaN where there is none.
py::array_t<double> increases(const Engine& engine, std::int64_t index) {
  constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
  py::array_t<double> rows({engine.model().sensors(), 4});
  for (int n = 0; n < engine.model().sensors(); ++n) {
    const Answer rise = tally_of(engine, index).answer(n).value_or(Answer{kNaN, kNaN, kNaN, kNaN});
    std::ranges::copy(std::array{rise.value, rise.mse, rise.low, rise.high}, rows.mutable_data(n));
  }
  return rows;
}

// For each sensor: its last value or NaN, its loss rate, and whether a recheck is owed.
py::array_t<double> sensor_figures(const Engine& engine) {
  const State& state = engine.state();
  py::array_t<double> rows({engine.model().sensors(), 3});
  for (int n = 0; n < engine.model().sensors(); ++n) {
    double* row = rows.mutable_data(n);
    const LastValue& last = state.last_values[n];
    row[0] = last.readings > 0 ? last.value : std::numeric_limits<double>::quiet_NaN();
    row[1] = state.schedule.health.sensor(n).loss;
    row[2] = static_cast<double>(state.screen.gate.wants_recheck(n));
  }
  return rows;
}

// Until a sensor has been read, there is only what was declared.
py::list natures(const Engine& engine) {
  py::list found;
  const std::optional<Points>& points = engine.state().points;
  for (int n = 0; n < engine.model().sensors(); ++n) {
    Nature nature = engine.setup().options.sensors[n].nature;
    if (points && points->present.pasts[n].habits.readings > 0) {
      nature = points->present.pasts[n].habits.nature(nature);
    }
    found.append(static_cast<int>(nature));
  }
  return found;
}

}  // namespace

void bind_engine_counters(const py::object& type) {
  py::class_<Engine>(type)
      .def("closed_period",
           [](const Engine& self, std::int64_t index) {
             const Tally& tally = tally_of(self, index);
             return py::make_tuple(tally.closed_in(), tally.answer_start(), tally.answer_end());
           })
      .def("increases", &increases)
      .def("sensor_figures", &sensor_figures)
      .def("natures", &natures);
}

}  // namespace edgecore
