// The conversions between Python's objects and the core's. edgecore/_core.pyi declares the same
// names, and the library validates users' input first: the checks here only keep memory safe.
//
// pybind11's headers take most of the memory that a file may need to compile. So the bindings are
// split by what they convert, and a file includes arrays.hpp or pybind11/stl.h only if it must.
#pragma once

#include <pybind11/pybind11.h>

#include <string>

#include "math/input_error.hpp"
#include "math/matrix.hpp"

namespace edgecore {

namespace py = pybind11;

struct Model;
// A factor model, as `set_factors` and the model's constructor take it.
py::dict arrays_of(const Model& model);

void bind_model(py::module_& module);
void bind_clients(py::module_& module);
void bind_options(py::module_& module);
void bind_engine(py::module_& module);
void bind_engine_numbers(const py::object& type);
void bind_engine_slots(const py::object& type);
void bind_engine_belief(const py::object& type);
void bind_engine_counters(const py::object& type);
void bind_engine_pools(const py::object& type);
void bind_engine_direct(const py::object& type);
void bind_engine_arrays(const py::object& type);
void bind_engine_plans(const py::object& type);
void bind_engine_fields(const py::object& type);
void bind_engine_lists(const py::object& type);
void bind_engine_learning(const py::object& type);
void bind_recording(py::module_& module);
void bind_log_learner(py::module_& module);
void bind_points(py::module_& module);
void bind_point_examples(py::module_& module);
void bind_poll_trials(py::module_& module);
void bind_poll_trials_run(const py::object& type);
void bind_learning_tuning(py::module_& module);
void bind_episodes(py::module_& module);
void bind_batch(py::module_& module);
void bind_batch_steps(const py::object& type);
void bind_batch_arrays(const py::object& type);

inline int checked_index(std::int64_t index, int count, const char* what) {
  if (!is_index(index, count)) [[unlikely]] {
    throw InputError(std::string(what) + " is " + std::to_string(index) +
                     "; expected a whole number from 0 to " + std::to_string(count - 1));
  }
  return static_cast<int>(index);
}

}  // namespace edgecore
