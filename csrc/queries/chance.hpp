// The chance that a mean, or any one of some quantities, lies outside a query's range.
//
// Its MSE is p (1 − p), so a poll is worth most while the chance is in doubt.
#pragma once

#include <span>

#include "queries/query.hpp"

namespace edgecore {

// How far a mean or a sum lies beyond the range's one end, in deviations.
double excess(const Query& query, double mean, double variance);

// Turns the values of polls to a normal mean into their values to the chance. It integrates by
// Simpson's rule, where one panel is enough for ranking.
void value_chance_of_mean(const Query& query, double mean, double variance,
                          std::span<double> values, int panels = 1);

// A member settles the matter only if all the others are inside. So this replaces each one's chance
// to be inside with that of all the others, as if they were independent.
void multiply_others(std::span<float> chances);

}  // namespace edgecore
