// `advance` and `observe` as plain built-in functions. On a small site pybind11's dispatch would
// take a fifth of a filter step. Anything unusual goes on to its binding, which gives the errors.
#include "python/engine.hpp"

namespace edgecore {
namespace {

// A function's `self` is a pair: the engine's address, and the object that keeps it alive.
Engine& engine_of(PyObject* pair) {
  return *static_cast<Engine*>(PyCapsule_GetPointer(PyTuple_GET_ITEM(pair, 0), nullptr));
}

PyObject* advance(PyObject* pair, PyObject* /*arguments*/) {
  engine_of(pair).advance();
  Py_RETURN_NONE;
}

PyObject* observe(PyObject* pair, PyObject* const* arguments, Py_ssize_t count) {
  Engine& engine = engine_of(pair);
  if (count == 3 && PyLong_CheckExact(arguments[0]) && PyFloat_Check(arguments[1]) &&
      PyBool_Check(arguments[2]) && engine.slot() >= 0) {
    int overflow = 0;
    const long sensor = PyLong_AsLongAndOverflow(arguments[0], &overflow);
    if (is_index(sensor, engine.model().sensors())) {
      try {
        const Outcome outcome = engine.observe(
            static_cast<int>(sensor), PyFloat_AS_DOUBLE(arguments[1]), arguments[2] == Py_True);
        return PyBool_FromLong(static_cast<long>(outcome == Outcome::kUsed));
      } catch (py::error_already_set& error) {  // from the points' network, or Ctrl-C within it
        error.restore();
        return nullptr;
      }
    }
  }
  const auto bound = py::reinterpret_steal<py::object>(
      PyObject_GetAttrString(PyTuple_GET_ITEM(pair, 1), "observe"));
  return bound ? PyObject_Vectorcall(bound.ptr(), arguments, count, nullptr) : nullptr;
}

py::tuple direct_calls(const py::object& owner) {
  static PyMethodDef advancing{"advance", &advance, METH_NOARGS, nullptr};
  static PyMethodDef observing{
      "observe", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(&observe)),
      METH_FASTCALL, nullptr};
  const py::tuple pair = py::make_tuple(py::capsule(owner.cast<Engine*>()), owner);
  const auto function = [&](PyMethodDef& method) {
    return py::reinterpret_steal<py::object>(PyCFunction_New(&method, pair.ptr()));
  };
  return py::make_tuple(function(advancing), function(observing));
}

}  // namespace

void bind_engine_direct(const py::object& type) {
  py::class_<Engine>(type).def("direct_calls", &direct_calls);
}

}  // namespace edgecore
