// The engine's methods that choose polls, and may call a network for that.
#include "python/arrays.hpp"
#include "python/engine.hpp"

namespace edgecore {
namespace {

// `network` reads the engine's features, and returns a score per device as int8 or float32.
template <class Use>
auto with_scores(const Engine& engine, py::handle network, Use use) {
  const py::array scores = network();
  const int count = engine.choices();
  require(scores.size() == count, "a policy must return one score per sensor or device");
  if (py::isinstance<py::array_t<std::int8_t, py::array::c_style>>(scores)) {
    return use(std::span(static_cast<const std::int8_t*>(scores.data()), count));
  }
  return use(span_of(Input<float>(scores)));
}

int choose(Engine& engine, py::handle network) {
  const int device = started(engine).choose();
  return device == kNeedsScores
             ? with_scores(engine, network, [&](auto scores) { return engine.choose(scores); })
             : device;
}

py::list plan(Engine& engine, py::handle network) {
  const std::size_t earlier = started(engine).polls().size();
  for (bool waits = engine.plan(); waits;) {
    waits = with_scores(engine, network, [&](auto scores) { return engine.plan(scores); });
  }
  py::list devices;
  for (const Poll& poll : engine.polls().subspan(earlier)) {
    devices.append(poll.device);
  }
  return devices;
}

}  // namespace

void bind_engine_plans(const py::object& type) {
  py::class_<Engine>(type)
      .def("choose", &choose)
      .def("plan", &plan)
      .def("features", [](const py::object& self) {
        const std::span<const float> features = self.cast<const Engine&>().features();
        return view_of(features.data(), {size_of(features)}, self);
      });
}

}  // namespace edgecore
