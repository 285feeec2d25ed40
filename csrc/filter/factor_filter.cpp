#include "filter/factor_filter.hpp"

#include <utility>

#include "filter/volatility.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kLargestInnovation = 1e15;  // in a sensor's unit; single precision can square it
constexpr double kSmallestVariance = 1e-30;

float dot(const float* first, const float* second, int size) {
  float sum = 0;
  for (int i = 0; i < size; ++i) {
    sum += first[i] * second[i];
  }
  return sum;
}

}  // namespace

FactorFilter::FactorFilter(const Model& model)
    : prediction_(present(model.factors)),
      passages_(3, present(model.factors).one_slot()),
      factor_loadings_(present(model.factors).shared()),
      loading_(present(model.factors).rank()),
      turned_loading_(loading_),
      direction_(loading_),
      own_gain_(present(model.factors).own()) {}

void FactorFilter::predict(const Model& model, Belief& belief, double noise_scale) {
  ++belief.slot;
  belief.time += model.step;
  if (!model.is_cold()) {
    prediction_.apply(present(model.factors), present(model.factors).one_slot(), noise_scale,
                      belief.factors);
    relax_volatility(belief.factors, 1);
  }
}

void FactorFilter::leap(const Model& model, Belief& belief, std::int64_t slots) {
  Passage& whole = passages_[0];
  Passage& power = passages_[1];
  Passage& next = passages_[2];
  whole.clear();
  power = present(model.factors).one_slot();
  // So long a gap has forgotten all that it can, and a longer one would overflow.
  for (std::int64_t left = std::min<std::int64_t>(slots, 1 << 24); left > 0; left /= 2) {
    if (left % 2 == 1) {
      next.join(whole, power);
      std::swap(whole, next);
    }
    next.join(power, power);
    std::swap(power, next);
  }
  whole.finish();
  relax_volatility(belief.factors, slots);
  prediction_.apply(present(model.factors), whole, 1, belief.factors);
  belief.slot += slots;
  belief.time += static_cast<double>(slots) * model.step;
}

Expectation FactorFilter::expect(const Model& model, const Belief& belief, int sensor) {
  const Factors& factors = present(model.factors);
  const FactorBelief& state = belief.factors;
  const int rank = factors.rank();
  sensor_ = sensor;
  double mean = 0;
  for (int k = 0; k < factors.shared(); ++k) {
    factor_loadings_[k] = factors.loadings[k][sensor];
    mean += factor_loadings_[k] * state.shared_mean[k];
  }
  kernels().row_dots(state.shared_root.read(), factor_loadings_.data(), rank, factors.shared(),
                     loading_.data());
  own_variance_ = 0;
  for (int j = 0; j < factors.own(); ++j) {
    const double weight = factors.own_readout[j];
    mean += weight * state.own_means[j][sensor];
    for (int i = 0; weight != 0 && i < rank; ++i) {
      loading_[i] += static_cast<float>(weight) * state.own_roots[j * rank + i][sensor];
    }
    own_gain_[j] = 0;
    for (int k = 0; k < factors.own(); ++k) {
      own_gain_[j] += state.own_blocks[triangle_index(j, k)][sensor] * factors.own_readout[k];
    }
    own_variance_ += weight * own_gain_[j];
  }
  kernels().row_dots(state.turn.read(), loading_.data(), rank, rank, turned_loading_.data());
  const double unit = factors.units[sensor];
  own_variance_ = std::max(own_variance_, 0.0) + model.sensor_noise[sensor] / square(unit);
  shared_variance_ = dot(turned_loading_.data(), turned_loading_.data(), rank);
  shifted_ = dot(state.shift.data(), loading_.data(), rank);
  return {.mean = model.baseline_at(sensor, belief.time) + unit * (mean + shifted_),
          .variance = std::exp(state.doubt) * square(unit) * (own_variance_ + shared_variance_)};
}

void FactorFilter::update(const Model& model, Belief& belief, double innovation) {
  const Factors& factors = present(model.factors);
  innovation =
      std::clamp(innovation / factors.units[sensor_], -kLargestInnovation, kLargestInnovation);
  const double variance = own_variance_ + shared_variance_;
  if (factors.adapts && variance > kSmallestVariance) {
    follow_surprise(belief.factors,
                    square(innovation) / (std::exp(belief.factors.doubt) * variance));
  }
  condition(factors, belief.factors, innovation);
}

void FactorFilter::assume(const Model& model, Belief& belief) {
  condition(present(model.factors), belief.factors, 0);
}

// Given z, the reading tells of its own error alone. With that summed out, it tells of w.
void FactorFilter::condition(const Factors& factors, FactorBelief& belief, double innovation) {
  const int rank = factors.rank();
  const double variance = own_variance_ + shared_variance_;
  belief.is_turned = true;
  if (variance < kSmallestVariance) {
    return;  // an exact reading of what is exactly known
  }
  for (int j = 0; own_variance_ > kSmallestVariance && j < factors.own(); ++j) {
    const double gain = own_gain_[j] / own_variance_;
    belief.own_means[j][sensor_] += gain * (innovation + shifted_);
    for (int i = 0; i < rank; ++i) {
      belief.own_roots[j * rank + i][sensor_] -= static_cast<float>(gain) * loading_[i];
    }
    for (int k = 0; k <= j; ++k) {
      belief.own_blocks[triangle_index(j, k)][sensor_] -= gain * own_gain_[k];
    }
    // As in the dense filter, a bound on the rounding error is given back.
    belief.own_blocks[triangle_index(j, j)][sensor_] += 1e-15 * gain * own_gain_[j];
  }
  weigh_rows(turned_loading_.data(), belief.turn.read(), rank, rank, direction_.data());
  const auto step = static_cast<float>(innovation / variance);
  const auto shrinkage = static_cast<float>(1 / (variance + std::sqrt(variance * own_variance_)));
  for (int i = 0; i < rank; ++i) {
    belief.shift[i] += step * direction_[i];
    turned_loading_[i] *= -shrinkage;
  }
  add_outer(belief.turn.view(), turned_loading_.data(), direction_.data(), rank, rank);
}

// The own states share it as they share what the sensor does not know of itself.
void FactorFilter::add_own_variance(const Factors& factors, FactorBelief& belief, int sensor,
                                    double variance) {
  if (variance <= 0) {
    return;
  }
  double seen = 0;
  double length = 0;
  for (int j = 0; j < factors.own(); ++j) {
    seen += factors.own_readout[j] * own_gain_[j];
    length += square(factors.own_readout[j]);
  }
  if (seen < 1e-12 * variance) {
    std::ranges::copy(factors.own_readout, own_gain_.begin());
    seen = length;
  }
  for (int j = 0; j < factors.own(); ++j) {
    for (int k = 0; k <= j; ++k) {
      belief.own_blocks[triangle_index(j, k)][sensor] +=
          variance * (own_gain_[j] / seen) * (own_gain_[k] / seen);
    }
  }
}

void FactorFilter::loosen(const Model& model, Belief& belief, int sensor, double variance) {
  const Factors& factors = present(model.factors);
  variance = std::min(variance / square(factors.units[sensor]), square(kLargestInnovation));
  if (!factors.adapts) {
    expect(model, belief, sensor);
    add_own_variance(factors, belief.factors, sensor, variance);
    return;
  }
  // A step is no swing and no trend, so it goes to the state that lasts longest.
  int lasting = 0;
  const auto life = [&](int j) {
    return factors.own_readout[j] != 0 ? factors.own_transition[j][j] : -1;
  };
  for (int j = 1; j < factors.own(); ++j) {
    lasting = life(j) > life(lasting) ? j : lasting;
  }
  belief.factors.own_blocks[triangle_index(lasting, lasting)][sensor] += variance;
}

void FactorFilter::stand_in(Belief& belief, const UnknownSensor& unknown,
                            const Expectation& expected) const {
  belief.factors.stand_in_means[unknown.sensor] = expected.mean;
  belief.factors.stand_in_variances[unknown.sensor] = expected.variance;
}

// A factor model has no unstable mode, so only a damaged state needs this.
void FactorFilter::bound(Belief& belief) const {
  FactorBelief& state = belief.factors;
  const auto clamp = []<class T>(Matrix<T>& matrix, double largest) {
    for (int i = 0; i < matrix.rows(); ++i) {
      std::for_each_n(matrix[i], matrix.columns(), [&](T& entry) {
        entry = static_cast<T>(std::clamp<double>(entry, -largest, largest));
      });
    }
  };
  clamp(state.shared_root, 1e9);
  clamp(state.own_roots, 1e9);
  clamp(state.own_blocks, 1e30);
  for (int j = 0; j < state.own_means.rows(); ++j) {
    std::for_each_n(state.own_blocks[triangle_index(j, j)], state.own_blocks.columns(),
                    [](double& variance) { variance = std::max(variance, 0.0); });
  }
  clamp(state.turn, 1e9);
  bound_volatility(state);
}

}  // namespace edgecore
