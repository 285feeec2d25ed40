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

constexpr int kTimingMemory = 8;           // requests
constexpr double kShortestRequest = 1e-6;  // seconds, as is the next
constexpr double kLongestRequest = 3600;
constexpr double kLongestRest = 1e12;  // slots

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
    : links_(setup.options.links.size()),
      quotas_(setup.options.quotas.size()),
      first_quota_(setup.options.first_quota()),
      slot_seconds_(setup.options.polls_per_slot),
      rate_(setup.options.polls_per_slot),
      burst_(setup.options.burst),
      slot_spending_(whole_polls(setup.options)),
      has_tolerances_(can_have_enough(setup.clients)),
      pace_(has_tolerances_ ? kFloorShare : 1) {
  const Options& options = setup.options;
  if (links_.empty()) {
    pools_.push_back({.rate = rate_, .most = burst_, .limit = rate_});
  }
  for (const LinkOptions& link : options.links) {
    const double rate = link.share * slot_seconds_;
    pools_.push_back({.rate = rate, .most = kLinkLead * rate, .credit = kLinkLead * rate});
  }
  for (const QuotaOptions& quota : options.quotas) {
    pools_.push_back({.rate = quota.rate, .most = quota.most, .credit = quota.most});
    pools_.back().limit = kEndless;
  }
  totals_.assign(pools_.size(), {.round = options.round_slots});
  for (const DeviceOptions& device : options.devices) {
    accounts_.push_back({device.link, device.quota, device.cost, device.draw});
  }
}

void Allowance::advance(int age_cap) {
  if (links_.empty()) {
    pools_[0].advance(burst_, rate_);
  } else {
    advance_links();
  }
  for (Pool& quota : std::span(pools_).subspan(first_quota_)) {
    quota.advance(quota.most);
  }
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

void Allowance::advance_links() {
  for (const Account& account : accounts_) {
    if (LinkQueue& queue = links_[account.link]; account.is_out) {
      queue.out += account.cost;
      queue.longest = std::max(queue.longest, account.cost);
    }
  }
  for (int link = 0; link < size_of(links_); ++link) {
    LinkQueue& queue = links_[link];
    Pool& pool = pools_[link];
    // The time that a request overruns is kept, since its settling will charge for it.
    queue = {.unsettled_slots = queue.out > 0 ? queue.unsettled_slots + 1 : 0,
             .out = queue.out - queue.longest};
    // Whatever the credit says, no more than this waits behind the request that is under way.
    pool.advance(pool.most + pool.rate * queue.unsettled_slots,
                 (1 + kLinkLead) * slot_seconds_ - std::exchange(queue.out, 0));
  }
}

void Allowance::pass(std::int64_t slots) {
  for (Pool& quota : std::span(pools_).subspan(first_quota_)) {
    quota.credit = std::min(quota.credit + quota.rate * static_cast<double>(slots), quota.most);
  }
}

void Allowance::add_up(const Setup& setup, const Health& health) {
  std::ranges::fill(totals_, Totals{});
  const auto add = [&](int device, int pool) {
    Totals& totals = totals_[pool];
    const bool is_dead = health.device(device).dead;
    totals.devices += 1;
    (is_dead ? totals.dead_cost : totals.cost) += cost(device, pool);
    totals.dearest = std::max(totals.dearest, is_dead ? 0 : cost(device, pool));
  };
  for (int d = 0; d < size_of(accounts_); ++d) {
    if (health.device(d).enabled && setup.options.devices[d].pollable) {
      add(d, accounts_[d].link);
      if (accounts_[d].quota != kNoQuota) {
        add(d, first_quota_ + accounts_[d].quota);
      }
    }
  }
  for (int pool = 0; pool < size_of(pools_); ++pool) {
    Totals& totals = totals_[pool];
    totals.round =
        std::max((totals.cost > 0 ? totals.cost : totals.dead_cost) / pools_[pool].rate, 1.0);
  }
  if (links_.empty()) {
    return;
  }
  double rate = slot_requests_ = 0;
  for (int link = 0; link < size_of(links_); ++link) {
    Totals& totals = totals_[link];
    const double all = totals.cost + totals.dead_cost;
    const double used = std::min(pools_[link].rate, all);
    rate += used;
    slot_requests_ += all > 0 ? totals.devices * used / all : 0;
    // It may come last in its own slot's plan, behind the lead and a request from the slot before.
    totals.lag = totals.cost > slot_seconds_
                     ? std::ceil(1 + kLinkLead + 2 * totals.dearest / slot_seconds_)
                     : 0;
  }
  if (rate > 0) {
    rate_ = rate;
    slot_spending_ = rate * std::ceil(slot_requests_ * (1 - 1e-9)) / slot_requests_;
  }
}

void Allowance::set_rounds(const Setup& setup, Health& health) {
  if (!setup.options.has_pools()) {
    return;
  }
  add_up(setup, health);
  double sum = 0;
  double devices = 0;
  for (int d = 0; d < size_of(accounts_); ++d) {
    double round = 1;
    double dead_rest = 0;
    const auto allow_for = [&](int pool) {
      const Totals& totals = totals_[pool];
      round = std::max(round, totals.round);
      if (totals.cost > 0) {
        dead_rest = std::max(dead_rest, totals.dead_cost / (kDeadShare * pools_[pool].rate));
      }
    };
    allow_for(accounts_[d].link);
    if (accounts_[d].quota != kNoQuota) {
      allow_for(first_quota_ + accounts_[d].quota);
    }
    health.set_round(d, round, std::min(dead_rest, kLongestRest));
    if (health.device(d).enabled && setup.options.devices[d].pollable) {
      sum += round;
      devices += 1;
    }
  }
  health.set_usual_round(devices > 0 ? sum / devices : 1);
}

void Allowance::spend(int device, bool is_for_promise) {
  Account& account = accounts_[device];
  pools_[account.link].spend(account.cost);
  account.is_out = !links_.empty();
  draw_on_quota(device);
  share_credit_ -= has_tolerances_ && !is_for_promise ? account.cost : 0;
  spent_ += account.cost;
}

void Allowance::draw_on_quota(int device) {
  if (const Account& account = accounts_[device]; account.quota != kNoQuota) {
    pools_[first_quota_ + account.quota].spend(account.draw);
  }
}

void Allowance::settle(int device, double seconds, bool was_dead) {
  if (links_.empty()) {
    return;
  }
  Account& account = accounts_[device];
  seconds = std::clamp(seconds, 0.0, kLongestRequest);
  pools_[account.link].credit +=
      (std::exchange(account.is_out, false) ? account.cost : 0) - seconds;
  links_[account.link].unsettled_slots = 0;
  if (seconds > 0) {
    // A device that comes back no longer takes as long as its timeouts did.
    account.timings = was_dead ? 1 : std::clamp(account.timings + 1, 1, kTimingMemory);
    account.cost += (std::max(seconds, kShortestRequest) - account.cost) / account.timings;
  }
}

void Allowance::lower_quota_credit(int quota, double credit) {
  Pool& pool = pools_[first_quota_ + quota];
  pool.credit = std::min(pool.credit, credit);
}

bool Allowance::accept(int device, std::optional<double> worth) {
  const Account& account = accounts_[device];
  if (account.quota == kNoQuota) {
    return true;
  }
  Quota& quota = quotas_[account.quota];
  quota.is_declined = !quota.price.accept(pools_[first_quota_ + account.quota],
                                          worth ? std::optional(*worth / account.draw) : worth);
  return !quota.is_declined;
}

void Allowance::forget_declines() {
  for (Quota& quota : quotas_) {
    quota.is_declined = false;
  }
}

void Allowance::judge_share(bool is_enough, double period) {
  const double gain = std::max(1 / (1 + std::abs(queries_) / kSettlingQueries), kLeastGain);
  const double step = gain * (kShareGrowth * share_ + slot_spending_ / (4 * period * rate_));
  share_step_ = is_enough && share_step_ <= 0 ? -kMissesPerHit * step : step;
}

bool Allowance::is_open() const {
  return std::ranges::any_of(pools().first(first_quota_), &Pool::is_open);
}

double Allowance::slot_spending() const {
  if (!links_.empty()) {
    return slot_requests_;
  }
  return burst_ > 0 ? slot_spending_ : rate_;
}

bool Allowance::has_share_left(int wait) const {
  return exceeds(share_credit_, share_ * rate_, wait);
}

bool Allowance::is_on_floor() const { return share_ == kFloorShare; }

bool Allowance::exceeds(double credit, double rate, int wait) const {
  return credit > std::min(burst_, wait * (slot_spending_ - rate)) + rounding();
}

void Allowance::archive_pools(const Archive& archive, const Setup& setup) {
  const auto list = [&](const Archive& part, Pool& pool) {
    part.number("credit", pool.credit);
    part.number("limit", pool.limit);
    part.number("spent", pool.spent);
  };
  for (int link = 0; link < size_of(links_); ++link) {
    const Archive part = archive.part("links").part(setup.options.links[link].key.c_str());
    list(part, pools_[link]);
    part.number("unsettled_slots", links_[link].unsettled_slots);
  }
  for (int quota = 0; quota < size_of(quotas_); ++quota) {
    const Archive part = archive.part("quotas").part(setup.options.quotas[quota].key.c_str());
    list(part, pools_[first_quota_ + quota]);
    quotas_[quota].price.archive(part);
  }
  if (links_.empty()) {
    archive.number("credit", pools_[0].credit);
    pools_[0].spent = spent_;
    return;
  }
  const Archive devices = archive.part("devices");
  devices.column("seconds", accounts_, &Account::cost);
  devices.column("timings", accounts_, &Account::timings);
  devices.column("is_out", accounts_, &Account::is_out);
  for (int d = 0; archive.is_loading() && d < size_of(accounts_); ++d) {
    Account& account = accounts_[d];
    account.cost = account.timings > 0 ? std::clamp(account.cost, kShortestRequest, kLongestRequest)
                                       : setup.options.devices[d].cost;
  }
}

void Allowance::archive(const Archive& archive, const Setup& setup) {
  archive.part("plan").number("spent", spent_);
  archive_pools(archive, setup);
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
