#include "schedule/price.hpp"

namespace edgecore {
namespace {

// In the most that can be held. A busy spell that uses it all must not come to seem usual.
constexpr double kMemory = 4;

}  // namespace

bool Price::accept(const Pool& quota, std::optional<double> worth) {
  const double fill = quota.credit < quota.most ? quota.credit / quota.most : 1;
  if (!worth || !std::isfinite(*worth)) {
    return fill >= 0.5;
  }
  if (fill < 1 && *worth * fill < usual_worth_ * (1 - fill)) {
    return false;
  }
  accepted_ = std::clamp(accepted_ + 1, 1.0, kMemory * (quota.most + 1));
  usual_worth_ += (*worth - usual_worth_) / accepted_;
  return true;
}

void Price::archive(const Archive& archive) {
  archive.number("usual_worth", usual_worth_);
  archive.number("accepted", accepted_);
}

}  // namespace edgecore
