// The engine's methods that take or give a dense model's matrices.
#include "python/arrays.hpp"
#include "python/engine.hpp"

namespace edgecore {

void bind_engine_belief(const py::object& type) {
  py::class_<Engine>(type)
      .def("set_dynamics",
           [](Engine& self, const Input<double>& transition, const Input<double>& noise) {
             const int states = self.model().states();
             self.set_dynamics(square_from(transition, states), square_from(noise, states));
           })
      .def("mean", [](Engine& self) { return copy_of(self.belief().mean); })
      .def("covariance",
           [](Engine& self) {
             const Matrix<double>& matrix = self.belief().covariance;
             return py::array_t<double>({matrix.rows(), matrix.rows()},
                                        {matrix.read().stride * sizeof(double), sizeof(double)},
                                        matrix[0]);
           })
      .def("leap", [](Engine& self, std::int64_t slots, const Input<double>& mean,
                      const Input<double>& covariance) {
        require(slots >= 0 && mean.size() == self.model().states(), "expected M means");
        self.leap(slots, mean.data(), square_from(covariance, self.model().states()));
      });
}

}  // namespace edgecore
