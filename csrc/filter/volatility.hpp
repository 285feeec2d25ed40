// How a factor model that adapts follows its surprises, each a squared standardised innovation.
//
// Real sites have calm and busy spells, so the recent readings scale the covariance up and down.
#pragma once

#include "filter/belief.hpp"

namespace edgecore {

void follow_surprise(FactorBelief& belief, double surprise);
// With no news, the covariance returns to the model's.
void relax_volatility(FactorBelief& belief, std::int64_t slots);
void bound_volatility(FactorBelief& belief);

}  // namespace edgecore
