#include "learn/log_learner.hpp"

#include "python/arrays.hpp"

namespace edgecore {
namespace {

template <class Entry>
py::array_t<double> table_of(int rows, int columns, Entry entry) {
  py::array_t<double> table({rows, columns});
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; ++j) {
      table.mutable_data()[static_cast<std::size_t>(i) * columns + j] = entry(i, j);
    }
  }
  return table;
}

template <class T>
py::array_t<double> table_of(const Matrix<T>& matrix) {
  return table_of(matrix.rows(), matrix.columns(), [&](int i, int j) { return matrix[i][j]; });
}

}  // namespace

py::dict arrays_of(const Model& model) {
  const Factors& factors = present(model.factors);
  py::dict arrays;
  arrays["shared_transition"] = table_of(factors.transition);
  arrays["shared_noise"] = copy_of(factors.noise);
  arrays["shared_spread"] = copy_of(factors.spread);
  arrays["loadings"] = table_of(factors.loadings);
  arrays["own_transition"] = table_of(factors.own_transition);
  arrays["own_readout"] = copy_of(factors.own_readout);
  arrays["own_noise"] = table_of(factors.own_noise);
  arrays["own_spread"] = table_of(factors.own_spread);
  arrays["units"] = copy_of(factors.units);
  arrays["sensor_noise"] = copy_of(model.sensor_noise);
  arrays["baseline"] = table_of(model.baseline);
  arrays["period"] = model.period;
  arrays["habits"] = table_of(size_of(model.habits), kHabitNumbers, [&](int n, int place) {
    return std::bit_cast<std::array<double, kHabitNumbers>>(model.habits[n])[place];
  });
  arrays["warps"] = table_of(4, model.sensors(), [&](int row, int n) {
    const Warp& warp = model.sensor_warp(n);
    return std::array{warp.origin, warp.scale, warp.floor, warp.ceiling}[row];
  });
  arrays["unknown"] =
      table_of(1, model.sensors(), [&](int, int n) { return model.unknown.contains(n); });
  return arrays;
}

void bind_log_learner(py::module_& module) {
  py::class_<LogLearner>(module, "LogLearner")
      .def(py::init([](const Model& site, const Input<double>& readings, double start_time,
                       double slots_per_row, double round_slots, std::uint64_t seed) {
        require(readings.ndim() == 2 && readings.shape(1) == site.sensors(),
                "expected a column of readings for each sensor");
        site.validate();
        return std::make_unique<LogLearner>(
            site, Rows<const double>{readings.data(), site.sensors()},
            static_cast<int>(readings.shape(0)), LogTiming{start_time, slots_per_row, round_slots},
            seed);
      }))
      .def("run", &LogLearner::run, py::call_guard<py::gil_scoped_release>())
      .def("arrays", [](LogLearner& self) { return arrays_of(self.model()); });
}

}  // namespace edgecore
