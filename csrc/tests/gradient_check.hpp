// Checks a derivative that was derived by hand against a numerical one.
#pragma once

#include <doctest.h>

#include <cmath>

namespace edgecore::testing {

// The slope of value() in `parameter`, which is left as it was. The five-point rule allows a step
// that is long enough for a value computed in single precision.
template <class Value>
double numerical_derivative(Value value, double& parameter, double step = 0.03) {
  const double centre = parameter;
  const auto at = [&](double steps) {
    parameter = centre + steps * step;
    return value();
  };
  const double slope = (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step);
  parameter = centre;
  return slope;
}

template <class Value>
void check_derivative(Value value, double& parameter, double derived) {
  CHECK(derived == doctest::Approx(numerical_derivative(value, parameter)).epsilon(3e-3));
}

}  // namespace edgecore::testing
