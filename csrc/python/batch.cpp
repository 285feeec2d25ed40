#include "simulation/batch.hpp"

#include "python/bindings.hpp"

namespace edgecore {

void bind_batch(py::module_& module) {
  using namespace py::literals;
  py::class_<Batch> batch(module, "Batch");
  batch.def(py::init<const Engine&, const std::shared_ptr<Recording>&, std::uint64_t, std::int64_t,
                     int, int, int>(),
            "engine"_a, "recording"_a, "seed"_a, "first_episode"_a, "episodes"_a, "slots"_a,
            "threads"_a);
  bind_batch_steps(batch);
  bind_batch_arrays(batch);
}

}  // namespace edgecore
