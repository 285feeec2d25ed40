// The batch's methods that need no conversions but pybind11's own.
#include "python/bindings.hpp"
#include "simulation/batch.hpp"

namespace edgecore {

void bind_batch_steps(const py::object& type) {
  using Release = py::call_guard<py::gil_scoped_release>;
  py::class_<Batch>(type)
      .def("run", &Batch::run, Release())
      .def("begin_slot", &Batch::begin_slot, Release())
      .def("foresee", &Batch::foresee, Release())
      .def("finish_slot", &Batch::finish_slot, Release())
      .def("keep_estimates", &Batch::keep_estimates)
      .def("hand_over", &Batch::hand_over)
      .def("flags",
           [](const Batch& self) {
             py::list flags;
             for (int episode = 0; episode < self.episodes(); ++episode) {
               for (const auto& [sensor, suspicion] : self.trace.flags[episode]) {
                 flags.append(py::make_tuple(episode, sensor, suspicion.flagged,
                                             static_cast<int>(suspicion.fault)));
               }
             }
             return flags;
           })
      .def_property_readonly("slots_done", &Batch::slots_done);
}

}  // namespace edgecore
