// One limit on the polls: a credit that grows at a rate, up to a most.
//
// A poll may start while there is any credit, and may leave a debt. That lets a request span slots.
// Over any run of slots a pool gives out less than their rate, its most and one poll.
#pragma once

#include <algorithm>
#include <limits>

namespace edgecore {

struct Pool {
  // Starts a slot, which keeps up to `kept` of the credit and starts polls up to `slot_limit`.
  void advance(double kept, double slot_limit = std::numeric_limits<double>::infinity()) {
    credit = std::min(credit, kept) + rate;
    limit = slot_limit;
    spent = 0;
  }
  void spend(double cost) {
    credit -= cost;
    spent += cost;
  }

  [[nodiscard]] double rounding() const { return 1e-9 * rate; }
  // Whether a poll may start now.
  [[nodiscard]] bool is_open() const { return credit > rounding() && spent < limit - rounding(); }
  // The cost after which this slot starts no more polls.
  [[nodiscard]] double room() const { return std::min(credit, limit - spent); }
  // The most that this slot can leave for later ones to repay, with polls of these costs.
  [[nodiscard]] double most_debt(double cheapest, double dearest) const;

  double rate = 0;  // a slot
  double most = 0;
  double credit = 0;
  double limit = 0;
  double spent = 0;  // in this slot
};

}  // namespace edgecore
