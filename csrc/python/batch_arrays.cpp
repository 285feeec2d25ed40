#include "python/arrays.hpp"
#include "simulation/batch.hpp"

namespace edgecore {
namespace {

// Adds a property that views one of a batch's buffers. Its first axis is the episode.
template <class Buffer, class Shape>
void bind_buffer(py::class_<Batch>& batch, const char* name, Buffer buffer, Shape inner_shape) {
  batch.def_property_readonly(name, [=](const py::object& owner) {
    const auto& self = owner.cast<const Batch&>();
    std::vector<py::ssize_t> shape = inner_shape(self);
    shape.insert(shape.begin(), self.episodes());
    return view_of(buffer(self).data(), shape, owner);
  });
}

}  // namespace

void bind_batch_arrays(const py::object& type) {
  py::class_<Batch> batch(type);
  batch.def("decide", [](Batch& self, const Input<float>& scores) {
    const py::gil_scoped_release release;
    return self.decide(span_of(scores));
  });
  batch.def("increases", [](const Batch& self, int episode) {
    const std::vector<double>& rows = self.trace.increases.at(episode);
    return py::array_t<double>({size_of(rows) / kIncreaseParts, kIncreaseParts}, rows.data());
  });
  using Shape = std::vector<py::ssize_t>;
  bind_buffer(
      batch, "polls", [](auto& self) -> auto& { return self.trace.polls; },
      [](auto& self) { return Shape{self.slots(), self.most_polls()}; });
  bind_buffer(
      batch, "reasons", [](auto& self) -> auto& { return self.trace.reasons; },
      [](auto& self) { return Shape{self.slots(), self.most_polls()}; });
  bind_buffer(
      batch, "readings", [](auto& self) -> auto& { return self.trace.readings; },
      [](auto& self) {
        return Shape{self.slots(), self.most_polls(), self.engine().model().devices.widest()};
      });
  bind_buffer(
      batch, "answers", [](auto& self) -> auto& { return self.trace.answers; },
      [](auto& self) {
        return Shape{self.slots(), size_of(self.engine().setup().clients), kMeasures};
      });
  bind_buffer(
      batch, "state_errors", [](auto& self) -> auto& { return self.trace.state_errors; },
      [](auto& self) { return Shape{self.slots()}; });
  bind_buffer(
      batch, "estimates", [](auto& self) -> auto& { return self.trace.estimates; },
      [](auto& self) {
        return Shape{self.trace.estimates.empty() ? 0 : self.slots(),
                     self.engine().model().quantities(), kEstimateParts};
      });
  bind_buffer(
      batch, "features", [](auto& self) -> auto& { return self.features; },
      [](auto& self) { return Shape{size_of(self.engine().features())}; });
  bind_buffer(
      batch, "waiting", [](auto& self) -> auto& { return self.waiting; },
      [](auto&) { return Shape{}; });
  bind_buffer(
      batch, "eligible", [](auto& self) -> auto& { return self.eligible; },
      [](auto& self) { return Shape{self.engine().choices()}; });
  bind_buffer(
      batch, "futures", [](auto& self) -> auto& { return self.futures; },
      [](auto& self) {
        return Shape{self.engine().choices(), size_of(self.engine().setup().clients) + 1};
      });
}

}  // namespace edgecore
