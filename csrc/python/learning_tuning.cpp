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
      .def_readwrite("largest_change", &Values::largest_change)
      .def_readwrite("largest_innovation", &Values::largest_innovation)
      .def_readwrite("averaging_rate", &Values::averaging_rate)
      .def_readwrite("rescaling_rate", &Values::rescaling_rate)
      .def_readwrite("wave_rate", &Values::wave_rate)
      .def_readwrite("tie_rate", &Values::tie_rate)
      .def_readwrite("jump_weight", &Values::jump_weight)
      .def_readwrite("own_volatility_rate", &Values::own_volatility_rate)
      .def_readwrite("site_volatility_rate", &Values::site_volatility_rate)
      .def_readwrite("most_pairs", &Values::most_pairs)
      .def_readwrite("largest_shift", &Values::largest_shift)
      .def_readwrite("move_rate", &Values::move_rate)
      .def_readwrite("chance_of_being_wrong", &Values::chance_of_being_wrong)
      .def_readwrite("first_lessons", &Values::first_lessons)
      .def_readwrite("action_share", &Values::action_share)
      .def_readwrite("many_polls", &Values::many_polls)
      .def_readwrite("kept_rounds", &Values::kept_rounds)
      .def_readwrite("tied_share", &Values::tied_share)
      .def_readwrite("calibration_memory", &Values::calibration_memory)
      .def_readwrite("each_age_caps", &Values::each_age_caps);
  module.def("learning_tuning", &learning_tuning, py::return_value_policy::reference);
}

}  // namespace edgecore
