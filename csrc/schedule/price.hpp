// What a request must be worth to draw on a quota.
//
//   price = the usual worth of a request · (1 − fill) / fill
//
// The fill is the credit over the most that can be held. So the price rises while spending runs
// ahead of the rate, and it is 0 when more credit would be lost.
#pragma once

#include <optional>

#include "math/archive.hpp"
#include "schedule/pool.hpp"

namespace edgecore {

class Price {
 public:
  // Whether to make the request. A rule that gives no worths has each count as a usual one.
  bool accept(const Pool& quota, std::optional<double> worth);
  void archive(const Archive& archive);

 private:
  double usual_worth_ = 0;  // of those that were accepted
  double accepted_ = 0;
};

}  // namespace edgecore
