#include "model/model.hpp"

#include "math/input_error.hpp"

namespace edgecore {
namespace {

void validate_dense(const Model& model) {
  const int states = model.states();
  const auto is_square = [&](const Matrix<double>& matrix) {
    return matrix.rows() == states && matrix.columns() == states;
  };
  require(states > 0 && !model.dynamics.empty(), "the model is empty");
  for (const Dynamics& entry : model.dynamics) {
    require(is_square(entry.transition.transposed()) && is_square(entry.noise),
            "transition and process_noise must be M×M");
  }
  require(is_square(model.covariance), "covariance must be M×M");
  const auto fits = [&](const LinearMap<double>& observation) {
    return observation.rows() == model.sensors() && observation.columns() == states;
  };
  require(!model.observations.empty() && std::ranges::all_of(model.observations, fits) &&
              model.readout.columns() == states && model.readout.rows() == model.quantities(),
          "observation must be N×M, and readout K×M");
}

}  // namespace

double Model::unit() const {
  // The belief may still be as wide as its prior, or as a noise that no longer holds.
  double variance = std::max(1e-9 * covariance.largest_diagonal(), 1e-6 * earlier_noise);
  for (const Dynamics& entry : dynamics) {
    variance = std::max(variance, entry.noise.largest_diagonal());
  }
  return variance > 0 ? std::sqrt(variance) : 1;
}

void Model::add_baseline(const double* state, double time, double* out) const {
  const int size = baseline.columns();
  for (int m = 0; m < size; ++m) {
    out[m] = state[m] + baseline[0][m];
  }
  for_each_wave(time, period, baseline.rows() / 2, [&](int wave, double value) {
    const double* row = baseline[1 + wave];
    for (int m = 0; m < size; ++m) {
      out[m] += value * row[m];
    }
  });
}

double Model::baseline_at(int column, double time) const {
  double sum = baseline[0][column];
  for_each_wave(time, period, baseline.rows() / 2,
                [&](int wave, double value) { sum += value * baseline[1 + wave][column]; });
  return sum;
}

Range Model::warped_range(int quantity, Range range) const {
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  const Warp& warp = quantity_warp(quantity);
  const auto warped = [&](double end, double outward) {
    const double outer_limit = outward < 0 ? warp.floor : warp.ceiling;
    const double inner_limit = outward < 0 ? warp.ceiling : warp.floor;
    if (outward * end >= outward * outer_limit) {
      return outward * kInfinity;
    }
    if (std::isinf(end) || outward * end < outward * inner_limit) {
      return -outward * kInfinity;
    }
    return warp.forward(end);
  };
  return {warped(range.low, -1), warped(range.high, 1)};
}

void Model::validate() const {
  require(sensors() > 0 && quantities() > 0, "the model is empty");
  if (factors) {
    require(factors->sensors() == sensors() && quantities() == sensors(),
            "a factor model needs loadings and a quantity for each sensor");
  } else {
    validate_dense(*this);
  }
  const int columns = factors ? sensors() : states();
  const auto has_whole_rows = [&](const std::vector<double>& stack) {
    return !stack.empty() && size_of(stack) % sensors() == 0;
  };
  require(has_whole_rows(sensor_noise) && has_whole_rows(loss),
          "sensor_noise and loss need one entry per sensor");
  require(!factors || !readings_vary(), "a factor model's sensor_noise cannot be a stack");
  require(baseline.columns() == columns && baseline.rows() % 2 == 1,
          "the baseline needs a level and two rows per harmonic");
  const auto is_kind = [&](int kind) { return is_index(kind, size_of(warps)); };
  require(size_of(sensor_kinds) == sensors() && std::ranges::all_of(sensor_kinds, is_kind) &&
              std::ranges::all_of(quantity_kinds, is_kind),
          "each sensor and quantity needs a kind");
  require(habits.empty() || size_of(habits) == sensors(), "each sensor needs its habits");
  require(unknown.capacity() == sensors(), "the unknown sensors are another model's");
  for (const UnknownSensor& each : unknown) {
    require(is_index(each.state, columns) && is_index(each.quantity, quantities()),
            "an unknown sensor needs a state and a quantity");
  }
}

}  // namespace edgecore
