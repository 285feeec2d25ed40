#include "python/arrays.hpp"
#include "simulation/batch.hpp"

namespace edgecore {
namespace {

using Shape = std::vector<py::ssize_t>;

// One of a batch's buffers. Its first axis is the episode, which `inner_shape` leaves out.
struct Buffer {
  template <class T>
  Buffer(const std::vector<T>& cells, Shape inner)
      : type(py::dtype::of<T>()), data(cells.data()), inner_shape(std::move(inner)) {}

  py::dtype type;
  const void* data;
  Shape inner_shape;
};

void bind_buffer(py::class_<Batch>& batch, const char* name, Buffer (*find)(const Batch&)) {
  batch.def_property_readonly(name, [find](const py::object& owner) {
    const auto& self = owner.cast<const Batch&>();
    const Buffer buffer = find(self);
    Shape shape = buffer.inner_shape;
    shape.insert(shape.begin(), self.episodes());
    return py::array(buffer.type, shape, buffer.data, owner);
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
  bind_buffer(batch, "polls", [](const Batch& self) {
    return Buffer(self.trace.polls, {self.slots(), self.most_polls()});
  });
  bind_buffer(batch, "reasons", [](const Batch& self) {
    return Buffer(self.trace.reasons, {self.slots(), self.most_polls()});
  });
  bind_buffer(batch, "readings", [](const Batch& self) {
    return Buffer(self.trace.readings,
                  {self.slots(), self.most_polls(), self.engine().model().devices.widest()});
  });
  bind_buffer(batch, "answers", [](const Batch& self) {
    return Buffer(self.trace.answers,
                  {self.slots(), size_of(self.engine().setup().clients), kMeasures});
  });
  bind_buffer(batch, "state_errors",
              [](const Batch& self) { return Buffer(self.trace.state_errors, {self.slots()}); });
  bind_buffer(batch, "estimates", [](const Batch& self) {
    return Buffer(self.trace.estimates, {self.trace.estimates.empty() ? 0 : self.slots(),
                                         self.engine().model().quantities(), kEstimateParts});
  });
  bind_buffer(batch, "features", [](const Batch& self) {
    return Buffer(self.features, {size_of(self.engine().features())});
  });
  bind_buffer(batch, "waiting", [](const Batch& self) { return Buffer(self.waiting, {}); });
  bind_buffer(batch, "eligible",
              [](const Batch& self) { return Buffer(self.eligible, {self.engine().choices()}); });
  bind_buffer(batch, "futures", [](const Batch& self) {
    return Buffer(self.futures,
                  {self.engine().choices(), size_of(self.engine().setup().clients) + 1});
  });
}

}  // namespace edgecore
