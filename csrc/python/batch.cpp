#include "simulation/batch.hpp"

#include "python/bindings.hpp"

namespace edgecore {

void bind_batch(py::module_& module) {
  using namespace py::literals;
  using Release = py::call_guard<py::gil_scoped_release>;
  py::class_<Batch> batch(module, "Batch");
  batch
      .def(py::init<const Engine&, const std::shared_ptr<Recording>&, std::uint64_t, std::int64_t,
                    int, int, int>(),
           "engine"_a, "recording"_a, "seed"_a, "first_episode"_a, "episodes"_a, "slots"_a,
           "threads"_a)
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
  bind_batch_arrays(batch);
}

}  // namespace edgecore
