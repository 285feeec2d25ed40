#include "learn/carry_over.hpp"

#include "learn/components.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr double kLargestLevel = 50;

// A new sensor's states add up to its last reading, whatever each of them is.
void start_sensor(const Factors& factors, int n, double age, FactorBelief& belief) {
  double& variance = belief.own_blocks[triangle_index(kLevel, kLevel)][n] = age / kReferenceLag;
  for (int c = 1; c < kComponents; ++c) {
    const double spread = belief.own_blocks[triangle_index(c, c)][n] = factors.own_spread[c][n];
    belief.own_blocks[triangle_index(c, kLevel)][n] = -factors.own_readout[c] * spread;
    variance += factors.own_readout[c] * spread;
  }
  for (int k = 0; k < factors.shared(); ++k) {
    const float loading = factors.loadings[k][n];
    belief.own_means[kLevel][n] -= loading * belief.shared_mean[k];
    for (int i = 0; i < factors.rank(); ++i) {
      belief.own_roots[kLevel * factors.rank() + i][n] -= loading * belief.shared_root[i][k];
    }
  }
}

}  // namespace

CarryOver::CarryOver(int sensors)
    : ratios_(sensors),
      levels_(sensors),
      moved_(sensors),
      column_(Components().factors(1).rank()) {}

void CarryOver::apply(const Model& from, const Model& to, const LastValues& last_values,
                      Belief& belief) {
  const Factors& factors = present(to.factors);
  FactorBelief& state = belief.factors;
  if (from.is_cold()) {
    state.restart(factors);
  }
  write_ratios(from, to, belief);
  rescale(state);
  move_shared_parts(from, to, state);
  for (const UnknownSensor& unknown : from.unknown) {
    if (const int n = unknown.sensor; !to.unknown.contains(n)) {
      start_sensor(factors, n, std::abs(static_cast<double>(belief.slot - last_values[n].slot)),
                   state);
      levels_[n] = to.sensor_warp(n).forward(last_values[n].value);
    }
  }
  for (double& level : levels_) {
    level = -level;
  }
  to.add_baseline(levels_.data(), belief.time, levels_.data());
  for (int n = 0; n < to.sensors(); ++n) {
    state.own_means[kLevel][n] -= to.unknown.contains(n) ? 0 : levels_[n] / factors.units[n];
  }
}

void CarryOver::write_ratios(const Model& from, const Model& to, const Belief& belief) {
  levels_.clear();
  from.add_baseline(levels_.data(), belief.time, levels_.data());
  for (int n = 0; n < to.sensors(); ++n) {
    const double ratio = from.unknown.contains(n)
                             ? 0
                             : present(from.factors).units[n] / present(to.factors).units[n];
    ratios_[n] = static_cast<float>(std::min(ratio, 1e12));
    // What single precision has lost of the ratio must not move the level.
    levels_[n] +=
        (ratio - ratios_[n]) * present(to.factors).units[n] * belief.factors.own_means[kLevel][n];
  }
}

void CarryOver::rescale(FactorBelief& belief) const {
  const int sensors = ratios_.size();
  kernels().scale_columns(belief.own_roots.read(), ratios_.data(), belief.own_roots.view(),
                          belief.own_roots.rows(), sensors);
  for (int c = 0; c < kComponents; ++c) {
    for (int n = 0; n < sensors; ++n) {
      belief.own_means[c][n] *= ratios_[n];
    }
  }
  for (int entry = 0; entry < belief.own_blocks.rows(); ++entry) {
    double* row = belief.own_blocks[entry];
    for (int n = 0; n < sensors; ++n) {
      row[n] *= static_cast<double>(ratios_[n]) * ratios_[n];
    }
  }
}

// Each of a sensor's components keeps its sum of a shared and an own part.
void CarryOver::move_shared_parts(const Model& from, const Model& to, FactorBelief& belief) {
  const int sensors = ratios_.size();
  const int rank = column_.size();
  for (int first = 0; first < present(to.factors).shared(); first += kComponents) {
    const float* before = present(from.factors).loadings[first];
    const float* after = present(to.factors).loadings[first];
    for (int n = 0; n < sensors; ++n) {
      moved_[n] = ratios_[n] > 0 ? ratios_[n] * before[n] - after[n] : 0;
    }
    for (int c = 0; c < kComponents; ++c) {
      for (int n = 0; n < sensors; ++n) {
        belief.own_means[c][n] += moved_[n] * belief.shared_mean[first + c];
      }
      for (int i = 0; i < rank; ++i) {
        column_[i] = belief.shared_root[i][first + c];
      }
      add_outer(belief.own_roots.view(c * rank, 0), column_.data(), moved_.data(), rank, sensors);
    }
    recentre(present(to.factors), first + kLevel, belief);
  }
}

// No reading tells a shared level from the own ones, so it wanders until single precision fails.
// Well before that, all of it is handed to the own levels.
void CarryOver::recentre(const Factors& factors, int level, FactorBelief& belief) {
  double size = square(belief.shared_mean[level]);
  for (int i = 0; i < column_.size(); ++i) {
    size += square(column_[i] = belief.shared_root[i][level]);
  }
  if (size < kLargestLevel * kLargestLevel) {
    return;
  }
  add_outer(belief.own_roots.view(kLevel * column_.size(), 0), column_.data(),
            factors.loadings[level], column_.size(), factors.sensors());
  for (int n = 0; n < factors.sensors(); ++n) {
    belief.own_means[kLevel][n] += factors.loadings[level][n] * belief.shared_mean[level];
  }
  belief.shared_mean[level] = 0;
  for (int i = 0; i < column_.size(); ++i) {
    belief.shared_root[i][level] = 0;
  }
}

}  // namespace edgecore
