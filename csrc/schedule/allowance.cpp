#include "schedule/allowance.hpp"

#include <cmath>
#include <utility>

namespace edgecore {
namespace {

constexpr double kFloorShare = 1.0 / 16;
constexpr double kMissesPerHit = 0.1;
constexpr double kShareGrowth = 0.15;  // for a miss, beside a quarter of a poll a query
// The steps shrink, since a share that swings gives larger errors than a steady one of the same
// mean.
constexpr double kSettlingQueries = 30;
constexpr double kLeastGain = 0.02;

double whole_polls(const Options& options) {
  double cost = 0;
  for (const DeviceOptions& device : options.devices) {
    cost += device.cost / size_of(options.devices);
  }
  return cost * std::ceil(options.polls_per_slot / cost * (1 - 1e-9));
}

bool can_have_enough(const std::vector<Client>& clients) {
  const auto is_open_ended = [](const Client& each) {
    return each.weight > 0 && !each.is_bounded();
  };
  return std::ranges::any_of(clients, &Client::has_tolerance) ||
         (std::ranges::any_of(clients, &Client::is_bounded) &&
          std::ranges::none_of(clients, is_open_ended));
}

}  // namespace

Allowance::Allowance(const Setup& setup)
    : rate_(setup.options.polls_per_slot),
      burst_(setup.options.burst),
      slot_spending_(whole_polls(setup.options)),
      has_tolerances_(can_have_enough(setup.clients)),
      pace_(has_tolerances_ ? kFloorShare : 1) {}

void Allowance::advance(int age_cap) {
  credit_ = std::min(credit_, burst_) + rate_;
  const double spent = std::exchange(spent_, 0);
  if (!has_tolerances_) {
    return;
  }
  const double memory = std::max(age_cap / (2 * pace_), 1.0);
  pace_ = age_cap > 0 ? std::clamp(pace_ + (spent / rate_ - pace_) / memory, kFloorShare, 1.0) : 1;
  queries_ += static_cast<double>(share_step_ != 0);
  share_ = std::clamp(share_ + std::exchange(share_step_, 0), age_cap > 0 ? kFloorShare : 0, 1.0);
  share_credit_ = std::clamp(share_credit_, -burst_ - slot_spending_, burst_) + share_ * rate_;
}

void Allowance::spend(double cost, bool is_for_promise) {
  credit_ -= cost;
  share_credit_ -= has_tolerances_ && !is_for_promise ? cost : 0;
  spent_ += cost;
}

void Allowance::judge_share(bool is_enough, double period) {
  const double gain = std::max(1 / (1 + std::abs(queries_) / kSettlingQueries), kLeastGain);
  const double step = gain * (kShareGrowth * share_ + slot_spending_ / (4 * period * rate_));
  share_step_ = is_enough && share_step_ <= 0 ? -kMissesPerHit * step : step;
}

bool Allowance::is_open() const { return credit_ > rounding() && spent_ < rate_ - rounding(); }

double Allowance::most_debt(double cheapest, double dearest) const {
  const double open = std::max(room() - rounding(), 0.0);
  double spending = open > cheapest ? open + dearest : dearest;
  if (cheapest == dearest || open == 0) {
    spending = cheapest * std::ceil(open / cheapest);
  }
  return std::max(spending - credit_, 0.0);
}

bool Allowance::has_share_left(int wait) const {
  return exceeds(share_credit_, share_ * rate_, wait);
}

bool Allowance::is_on_floor() const { return share_ == kFloorShare; }

bool Allowance::exceeds(double credit, double rate, int wait) const {
  return credit > std::min(burst_, wait * (slot_spending_ - rate)) + rounding();
}

void Allowance::archive(const Archive& archive) {
  archive.number("credit", credit_);
  archive.part("plan").number("spent", spent_);
  if (has_tolerances_) {
    const Archive tolerances = archive.part("tolerances");
    tolerances.number("share", share_);
    tolerances.number("step", share_step_);
    tolerances.number("queries", queries_);
    tolerances.number("credit", share_credit_);
    tolerances.number("pace", pace_);
    pace_ = std::clamp(pace_, kFloorShare, 1.0);
  }
}

}  // namespace edgecore
