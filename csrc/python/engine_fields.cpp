// The engine's methods that save and load its state.
#include "python/arrays.hpp"
#include "python/engine.hpp"

namespace edgecore {
namespace {

// To save, `open` takes a field's name, count and precision, and gives an iterator of arrays to
// fill. To load, it takes the name, and gives the count and an iterator of arrays, or None.
class PythonFields final : public FieldStream {
 public:
  explicit PythonFields(py::handle open) : open_(open) {}

  void add(const std::string& name, std::size_t count, bool is_single) override {
    pieces_ = open_(name, count, is_single);
  }

  std::optional<std::size_t> find(const std::string& name) override {
    const py::object found = open_(name);
    if (found.is_none()) {
      return std::nullopt;
    }
    const py::tuple parts(found);
    pieces_ = parts[1];
    return parts[0].cast<std::size_t>();
  }

  std::span<double> next() override {
    const auto piece = py::reinterpret_steal<py::object>(PyIter_Next(pieces_.ptr()));
    if (PyErr_Occurred() != nullptr) {
      throw py::error_already_set();
    }
    piece_ = piece ? Input<double>(piece) : Input<double>();
    // One that is loaded may be read-only, and is only read.
    return {const_cast<double*>(piece_.data()),  // NOLINT(*-const-cast)
            static_cast<std::size_t>(piece_.size())};
  }

 private:
  py::handle open_;
  py::iterator pieces_;
  Input<double> piece_;
};

void save(Engine& engine, py::handle open) {
  PythonFields fields(open);
  engine.save(fields);
}

void load(Engine& engine, py::handle open, const py::list& clients, bool keeps_state) {
  PythonFields fields(open);
  std::vector<ClientHistory> histories;
  histories.reserve(clients.size());
  for (const py::handle client : clients) {
    const auto parts = client.cast<py::tuple>();
    histories.push_back({vector_from(Input<std::int64_t>(parts[0])),
                         vector_from(Input<double>(parts[1])), vector_from(Input<double>(parts[2])),
                         parts[3].cast<std::int64_t>()});
  }
  engine.load(fields, histories, keeps_state);
}

}  // namespace

void bind_engine_fields(const py::object& type) {
  py::class_<Engine>(type).def("save", &save).def("load", &load);
}

}  // namespace edgecore
