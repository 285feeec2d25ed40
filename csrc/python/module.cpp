#include <pybind11/stl.h>

#include "python/arrays.hpp"
#include "schedule/features.hpp"
#include "schedule/list_features.hpp"

namespace edgecore {
namespace {

// Holds the scaling of one policy file, so that a slot converts no arguments but two arrays.
struct Quantizer {
  std::vector<float> gains;
  std::vector<float> biases;

  void apply(const py::array& features, py::array out) const {
    require(py::isinstance<py::array_t<float, py::array::c_style>>(features) &&
                py::isinstance<py::array_t<std::int8_t, py::array::c_style>>(out) &&
                !gains.empty() && gains.size() == biases.size() && features.size() == out.size() &&
                features.size() % size_of(gains) == 0,
            "expected whole rows of float32 features, and an int8 array of the same size");
    quantize(std::span(static_cast<const float*>(features.data()), features.size()), gains, biases,
             static_cast<std::int8_t*>(out.mutable_data()));
  }
};

void translate_input_error(std::exception_ptr thrown) {
  try {
    std::rethrow_exception(std::move(thrown));
  } catch (const InputError& error) {
    py::set_error(py::module_::import("edgecore.errors").attr("InputError"), error.what());
  }
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  py::register_local_exception_translator(&translate_input_error);
  module.attr("FEATURE_VERSION") = kFeatureVersion;
  module.attr("LIST_FEATURE_VERSION") = kListFeatureVersion;
  module.attr("LIST_SHAPE") = py::make_tuple(ShortList::kSize, kListRowSize);
  module.def("simd", [] { return kernels().name; });
  bind_model(module);
  bind_clients(module);
  bind_options(module);
  bind_engine(module);
  bind_log_learner(module);
  bind_episodes(module);
  bind_recording(module);
  bind_batch(module);
  bind_points(module);
  bind_point_examples(module);
  bind_poll_trials(module);
  bind_learning_tuning(module);
  py::class_<Quantizer>(module, "Quantizer")
      .def(py::init<std::vector<float>, std::vector<float>>())
      .def("apply", &Quantizer::apply);
}

}  // namespace edgecore
