#include "model/model.hpp"

#include <bit>

#include "learn/components.hpp"
#include "python/arrays.hpp"

namespace edgecore {
namespace {

Array<double> array_from(const Input<double>& values) {
  Array<double> array(static_cast<int>(values.size()));
  std::ranges::copy(span_of(values), array.begin());
  return array;
}

// What a dense and a factor model have in common. It is of no use until it has dynamics.
Model make_sensors(const Input<double>& sensor_noise, const Input<double>& loss,
                   const Input<double>& baseline, const Input<int>& devices,
                   const Input<double>& warps, const Input<int>& sensor_kinds,
                   const Input<int>& quantity_kinds, const py::list& unknown, double step) {
  Model model{.sensor_noise = vector_from(sensor_noise),
              .loss = vector_from(loss),
              .baseline = matrix_from(baseline),
              .devices = Devices(vector_from(devices)),
              .sensor_kinds = vector_from(sensor_kinds),
              .quantity_kinds = vector_from(quantity_kinds),
              .unknown = UnknownSensors(static_cast<int>(devices.size())),
              .step = step};
  for (py::ssize_t kind = 0; kind < warps.shape(0); ++kind) {
    model.warps.push_back({warps.at(kind, 0), warps.at(kind, 1)});
    model.warps.back().set_limits(warps.at(kind, 2), warps.at(kind, 3));
  }
  for (const py::handle place : unknown) {
    const auto [sensor, state, quantity] = place.cast<std::tuple<int, int, int>>();
    require(!model.unknown.contains(checked_index(sensor, model.sensors(), "an unknown sensor")),
            "an unknown sensor is listed twice");
    model.unknown.add({sensor, state, quantity});
  }
  return model;
}

void set_dense(Model& model, const py::list& transitions, const py::list& noises,
               const py::list& observations, const Input<double>& readout,
               const Input<double>& mean, const Input<double>& covariance) {
  require(transitions.size() == noises.size(), "each transition needs its noise");
  for (std::size_t i = 0; i < noises.size(); ++i) {
    model.dynamics.push_back({LinearMap<double>(matrix_from(Input<double>(transitions[i]))),
                              matrix_from(Input<double>(noises[i]))});
  }
  for (const py::handle observation : observations) {
    model.observations.emplace_back(matrix_from(observation.cast<Input<double>>()));
  }
  model.readout = LinearMap<double>(matrix_from(readout));
  model.mean = array_from(mean);
  model.covariance = matrix_from(covariance);
  model.validate();
}

// The arrays have a column for each sensor, and are in its unit.
void set_factors(Model& model, const py::dict& arrays, double period, bool adapts) {
  const auto matrix = [&](const char* name, int rows, int columns) {
    Matrix<double> found = matrix_from(Input<double>(arrays[name]));
    require(found.rows() == rows && found.columns() == columns, "a factor model's shapes differ");
    return found;
  };
  const auto array = [&](const char* name, int size) {
    Array<double> found = array_from(Input<double>(arrays[name]));
    require(found.size() == size && size > 0, "a factor model's shapes differ");
    return found;
  };
  const auto shared = static_cast<int>(py::len(arrays["shared_noise"]));
  const auto own = static_cast<int>(py::len(arrays["own_readout"]));
  const int sensors = model.sensors();
  Factors factors(shared, own, sensors);
  factors.transition = matrix("shared_transition", shared, shared);
  factors.noise = array("shared_noise", shared);
  factors.spread = array("shared_spread", shared);
  kernels().narrow(matrix("loadings", shared, sensors).read(), 1, factors.loadings.view(), shared,
                   sensors);
  factors.own_transition = matrix("own_transition", own, own);
  factors.own_readout = array("own_readout", own);
  factors.own_noise = matrix("own_noise", own, sensors);
  factors.own_spread = matrix("own_spread", own, sensors);
  factors.units = array("units", sensors);
  factors.adapts = adapts;
  factors.prepare();
  model.factors = std::move(factors);
  model.period = period;
  if (arrays.contains("habits")) {
    const Matrix<double> habits = matrix("habits", sensors, kHabitNumbers);
    for (int n = 0; n < sensors; ++n) {
      std::array<double, kHabitNumbers> row{};
      std::copy_n(habits[n], kHabitNumbers, row.begin());
      model.habits.push_back(std::bit_cast<Habits>(row));
    }
  }
  model.validate();
}

}  // namespace

void bind_model(py::module_& module) {
  using namespace py::literals;
  py::class_<Model>(module, "Model")
      .def(py::init(&make_sensors), "sensor_noise"_a, "loss"_a, "baseline"_a, "devices"_a,
           "warps"_a, "sensor_kinds"_a, "quantity_kinds"_a, "unknown"_a, "step"_a)
      .def("set_dense", &set_dense)
      .def("set_factors", &set_factors)
      .def("can_start_learning", [](const Model& self) { return Components().are_those_of(self); });
}

}  // namespace edgecore
