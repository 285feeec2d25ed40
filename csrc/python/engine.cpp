#include "python/engine.hpp"

#include <pybind11/stl.h>

namespace edgecore {

void bind_engine(py::module_& module) {
  py::class_<Engine> engine(module, "Engine");
  engine.def(py::init<const Model&, std::vector<Client>, const Options&, const LearningOptions*>());
  bind_engine_numbers(engine);
  bind_engine_slots(engine);
  bind_engine_belief(engine);
  bind_engine_pools(engine);
  bind_engine_counters(engine);
  bind_engine_direct(engine);
  bind_engine_arrays(engine);
  bind_engine_plans(engine);
  bind_engine_lists(engine);
  bind_engine_fields(engine);
  bind_engine_learning(engine);
}

}  // namespace edgecore
