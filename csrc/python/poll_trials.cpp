#include "simulation/poll_trials.hpp"

#include "python/bindings.hpp"

namespace edgecore {

void bind_poll_trials(py::module_& module) {
  bind_poll_trials_run(py::class_<PollTrials>(module, "PollTrials").def(py::init<const Engine&>()));
}

}  // namespace edgecore
