#include "filter/belief.hpp"

namespace edgecore {

FactorBelief::FactorBelief(const Factors& factors)
    : shared_mean(factors.shared()),
      shared_root(factors.rank(), factors.shared()),
      own_means(factors.own(), factors.sensors()),
      own_roots(factors.own() * factors.rank(), factors.sensors()),
      own_blocks(triangle_size(factors.own()), factors.sensors()),
      shift(factors.rank()),
      turn(factors.rank(), factors.rank()),
      stand_in_means(factors.sensors()),
      stand_in_variances(factors.sensors()) {
  restart(factors);
}

void FactorBelief::restart(const Factors& factors) {
  shared_mean.clear();
  shared_root.clear();
  own_means.clear();
  own_roots.clear();
  own_blocks.clear();
  shift.clear();
  turn.set_identity();
  is_turned = false;
  doubt = 0;
  for (int k = 0; k < factors.shared(); ++k) {
    shared_root[k][k] = static_cast<float>(std::sqrt(factors.spread[k]));
  }
  for (int j = 0; j < factors.own(); ++j) {
    std::copy_n(factors.own_spread[j], factors.sensors(), own_blocks[triangle_index(j, j)]);
  }
}

void FactorBelief::archive(const Archive& belief) {
  const Archive sensors = belief.part("sensors");
  belief.numbers("shared_mean", shared_mean);
  belief.columns("shared_root", shared_root);
  belief.numbers("shift", shift);
  belief.columns("turn", turn);
  belief.number("is_turned", is_turned);
  belief.number("doubt", doubt);
  sensors.columns("own_means", own_means);
  sensors.columns("own_roots", own_roots);
  sensors.columns("own_blocks", own_blocks);
  sensors.numbers("stand_in_means", stand_in_means);
  sensors.numbers("stand_in_variances", stand_in_variances);
}

Belief Belief::prior(const Model& model) {
  return {.mean = model.mean,
          .covariance = model.covariance,
          .factors = model.factors ? FactorBelief(*model.factors) : FactorBelief(),
          .time = -model.step};
}

void Belief::archive(const Archive& belief) {
  if (mean.size() > 0) {
    belief.numbers("mean", mean);
    belief.symmetric("covariance", covariance);
  } else {
    factors.archive(belief);
  }
  belief.number("slot", slot);
  belief.number("time", time);
  require(slot >= -1, "a slot cannot be below -1");
}

}  // namespace edgecore
