// The values that bench/ablations.py changes, by their names.
#include "model/learning_tuning.hpp"

#include "python/bindings.hpp"

namespace edgecore {

void bind_learning_tuning(py::module_& module) {
  using Values = LearningTuning;
  py::class_<Values>(module, "LearningTuning")
      .def_readwrite("steps_per_reading", &Values::steps_per_reading)
      .def_readwrite("young_boost", &Values::young_boost)
      .def_readwrite("window_freedom", &Values::window_freedom)
      .def_readwrite("wave_rate", &Values::wave_rate)
      .def_readwrite("volatility_rate", &Values::volatility_rate)
      .def_readwrite("most_pairs", &Values::most_pairs)
      .def_readwrite("largest_shift", &Values::largest_shift)
      .def_readwrite("move_rate", &Values::move_rate)
      .def_readwrite("first_lessons", &Values::first_lessons)
      .def_readwrite("action_share", &Values::action_share)
      .def_readwrite("many_polls", &Values::many_polls)
      .def_readwrite("kept_rounds", &Values::kept_rounds)
      .def_readwrite("calibration_memory", &Values::calibration_memory)
      .def_readwrite("each_age_caps", &Values::each_age_caps);
  module.def("learning_tuning", &learning_tuning, py::return_value_policy::reference);
}

}  // namespace edgecore
