#include "schedule/pool.hpp"

#include <cmath>

namespace edgecore {

double Pool::most_debt(double cheapest, double dearest) const {
  const double open = std::max(room() - rounding(), 0.0);
  double spending = open > cheapest ? open + dearest : dearest;
  if (cheapest == dearest || open == 0) {
    spending = cheapest * std::ceil(open / cheapest);
  }
  return std::max(spending - credit, 0.0);
}

}  // namespace edgecore
