// Where a fitted site's levels may be when it starts, which can be any time after its log.
#pragma once

#include "learn/history.hpp"
#include "model/model.hpp"

namespace edgecore {

// Writes each known sensor's mean level, and the spreads of the shared and the own levels.
// Much of the spread is shared, so the first few readings show where the unread sensors are too.
void write_first_levels(const History& history, std::int64_t last_slot, Model& model);

}  // namespace edgecore
