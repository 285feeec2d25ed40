#include "filter/factor_forecast.hpp"

#include "math/normal.hpp"

namespace edgecore {

FactorForecast::FactorForecast(const Factors& factors)
    : means(factors.sensors()),
      units(factors.sensors()),
      root(factors.rank() + factors.shared(), factors.sensors()),
      shared_variances(factors.sensors()),
      own_variances(factors.sensors()),
      own_covariances(factors.sensors()),
      shared_root_(factors.rank(), factors.shared()),
      unturned_(factors.rank(), factors.sensors()),
      weights_(std::max(factors.shared(), factors.own())),
      shared_means_(factors.shared()),
      block_weights_(triangle_size(factors.own())),
      block_entries_(block_weights_.size()),
      column_(factors.sensors()),
      noises_(factors.sensors()) {}

void FactorForecast::compute(const Model& model, const Belief& belief, int wait,
                             const Conditions& conditions) {
  const Factors& factors = present(model.factors);
  const FactorBelief& state = belief.factors;
  const Reach& reach = factors.reach(wait);
  const int sensors = factors.sensors();
  const int shared = factors.shared();
  if (conditions.knows_shared_errors) {
    rank = 1;  // a row of zeros, since a product of no depth writes nothing
    std::fill_n(root[0], sensors, 0.0F);
  } else {
    rank = factors.rank();
    compute_root(factors, state, reach);
  }
  if (reach.wait > 0 && !conditions.knows_shared_errors) {
    const double scale = std::sqrt(conditions.noise_scale);
    std::fill_n(weights_.data(), shared, static_cast<float>(scale));
    kernels().scale_columns(reach.noise_root.read(), weights_.data(), shared_root_.view(), shared,
                            shared);
    multiply<float>({.rows = shared,
                     .depth = shared,
                     .columns = sensors,
                     .left = shared_root_.read(),
                     .right = factors.loadings.read(),
                     .out = root.view(rank, 0)});
    rank += shared;
  }
  kernels().column_dots(root.read(), root.read(), rank, sensors, shared_variances.data());
  compute_own(factors, state, reach, conditions.noise_scale);

  if (!conditions.knows_shared_errors) {
    compute_means(model, belief, reach);
  }
  const double doubt = std::exp(state.doubt / 2);
  for (int n = 0; n < sensors; ++n) {
    units[n] = factors.units[n] * doubt;
  }

  for (const UnknownSensor& unknown : model.unknown) {
    const int n = unknown.sensor;
    const double now = state.stand_in_variances[n];
    const double then = now + (reach.wait > 0 ? reach.wait * conditions.drifts[n] : 0);
    means[n] = state.stand_in_means[n];
    units[n] = std::sqrt(std::max(now, 1e-200));
    own_variances[n] = then / square(units[n]);
    own_covariances[n] = now / square(units[n]);
  }
}

// Call after `compute_root`.
void FactorForecast::compute_means(const Model& model, const Belief& belief, const Reach& reach) {
  const Factors& factors = present(model.factors);
  const FactorBelief& state = belief.factors;
  const int sensors = factors.sensors();
  const int shared = factors.shared();
  weigh_rows(reach.own.data(), state.own_means.read(), factors.own(), sensors, means.data());
  shared_means_.clear();
  for (int k = 0; k < shared; ++k) {
    const double mean = state.shared_mean[k];
    const float* row = reach.transposed[k];
    for (int i = 0; i < shared; ++i) {
      shared_means_[i] += mean * row[i];
    }
  }
  std::copy_n(shared_means_.data(), shared, weights_.data());
  multiply<float>({.rows = 1,
                   .depth = shared,
                   .columns = sensors,
                   .left = weights_.read(),
                   .right = factors.loadings.read(),
                   .addend = column_.data(),
                   .out = column_.view()});
  for (int n = 0; n < sensors; ++n) {
    means[n] = factors.units[n] * (means[n] + column_[n]);
  }
  model.add_baseline(means.data(), belief.time + reach.wait * model.step, means.data());
}

void FactorForecast::compute_root(const Factors& factors, const FactorBelief& belief,
                                  const Reach& reach) {
  const int errors = factors.rank();
  const int sensors = factors.sensors();
  // Before the slot's first reading there is no turn.
  Matrix<float>& unturned = belief.is_turned ? unturned_ : root;
  std::ranges::copy(reach.own, weights_.begin());
  kernels().weigh_blocks({weights_.data(), factors.own(), errors}, belief.own_roots.read(),
                         unturned.view(), errors, sensors);
  // Only the first K errors touch the factors.
  const int shared = factors.shared();
  multiply<float>({.rows = shared,
                   .depth = shared,
                   .columns = shared,
                   .left = belief.shared_root.read(),
                   .right = reach.transposed.read(),
                   .out = shared_root_.view()});
  multiply<float>({.rows = shared,
                   .depth = shared,
                   .columns = sensors,
                   .left = shared_root_.read(),
                   .right = factors.loadings.read(),
                   .addend = unturned[0],
                   .out = unturned.view()});
  if (!belief.is_turned) {
    column_.clear();
    return;
  }
  weigh_rows(belief.shift.data(), unturned_.read(), errors, sensors, column_.data());
  multiply<float>({.rows = errors,
                   .depth = errors,
                   .columns = sensors,
                   .left = belief.turn.read(),
                   .right = unturned_.read(),
                   .out = root.view()});
}

void FactorForecast::compute_own(const Factors& factors, const FactorBelief& belief,
                                 const Reach& reach, double noise_scale) {
  const int sensors = factors.sensors();
  // out = leftᵀ · block · reach, for each sensor
  const auto weigh_blocks = [&](const double* left, Array<double>& out) {
    block_weights_.clear();
    for (int j = 0; j < factors.own(); ++j) {
      for (int k = 0; k < factors.own(); ++k) {
        block_weights_[triangle_index(j, k)] += left[j] * reach.own[k];
      }
    }
    int count = 0;
    for (int entry = 0; entry < block_weights_.size(); ++entry) {
      block_entries_[count] = entry;
      block_weights_[count] = block_weights_[entry];
      count += static_cast<int>(block_weights_[entry] != 0);
    }
    kernels().f64.combine_rows({block_entries_.data(), block_weights_.data(), count},
                               belief.own_blocks.read(), nullptr, out.data(), sensors);
  };
  weigh_blocks(reach.own.data(), own_variances);
  if (reach.wait > 0) {
    weigh_blocks(factors.own_readout.data(), own_covariances);
  } else {
    own_covariances = own_variances;
  }
  for (double& variance : own_variances) {
    variance = std::max(variance, 0.0);
  }
  if (reach.wait > 0) {
    weigh_rows(reach.own_noise.data(), factors.own_noise.read(), factors.own(), sensors,
               noises_.data());
    for (int n = 0; n < sensors; ++n) {
      own_variances[n] += noise_scale * noises_[n];
    }
  }
}

}  // namespace edgecore
