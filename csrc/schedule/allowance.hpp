// What a site may spend on polls, and when: its pools, and what each device takes from them.
//
// A site with a number of polls a slot has one pool. A slot starts no more polls than its own
// allowance would, so what is saved goes to the last slots before a query.
//
// A site with links has a pool for each, in seconds. A request is charged what it usually takes,
// and the difference is settled when it ends. A quota is a further pool, in requests.
//
// With tolerances it spends only a share of the allowance, in just the same way. That share rises
// when it proves too little for an answer, and falls while it is enough.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "math/archive.hpp"
#include "schedule/health.hpp"
#include "schedule/pool.hpp"
#include "schedule/price.hpp"
#include "schedule/setup.hpp"

namespace edgecore {

// In slots: the work that a link is given beyond its slot, so that it is busy during the next plan.
inline constexpr double kLinkLead = 0.25;
inline constexpr double kDeadShare = 1.0 / 16;  // of a pool, for all its dead devices

class Allowance {
 public:
  explicit Allowance(const Setup& setup);

  // `age_cap` is that of the model which plans.
  void advance(int age_cap);
  // For slots that pass with no `advance`.
  void pass(std::int64_t slots);
  // Gives each device the round of its slowest pool, and the rest that it has while it is dead.
  void set_rounds(const Setup& setup, Health& health);
  // A poll for a promise is no part of the tolerances' share.
  void spend(int device, bool is_for_promise);
  // For a poll that lies outside the allowance, but not outside its quota.
  void draw_on_quota(int device);
  // A request has ended after these seconds of its link's time, or 0 if it never went out.
  void settle(int device, double seconds, bool was_dead);
  // It no longer waits in its link's queue.
  void release(int device) { accounts_[device].is_out = false; }
  // For requests that the engine has not seen.
  void lower_quota_credit(int quota, double credit);
  // For the tolerance of a client that asks every `period` slots.
  void judge_share(bool is_enough, double period);

  // Whether a poll that nothing but its worth calls for is to be made. If not, its quota is
  // declined to all such polls until `forget_declines`.
  bool accept(int device, std::optional<double> worth);
  void forget_declines();
  [[nodiscard]] bool is_declined(int device) const {
    return accounts_[device].quota != kNoQuota && quotas_[accounts_[device].quota].is_declined;
  }

  // The links or the one allowance, and then the quotas.
  [[nodiscard]] std::span<const Pool> pools() const { return pools_; }
  // The slots that a pool needs to poll each of its devices once.
  [[nodiscard]] double pool_round(int pool) const { return totals_[pool].round; }
  // What a poll takes from its link or from the one allowance, and from any of its pools.
  [[nodiscard]] double cost(int device) const { return accounts_[device].cost; }
  [[nodiscard]] double cost(int device, int pool) const {
    return pool < first_quota_ ? accounts_[device].cost : accounts_[device].draw;
  }
  // The slots that a request may take from its plan to its reply.
  [[nodiscard]] double lag(int device) const { return totals_[accounts_[device].link].lag; }

  // Whether any poll may start now.
  [[nodiscard]] bool is_open() const;
  // Whether its link and its quota are open. The one allowance is no concern of a single device.
  [[nodiscard]] bool admits(int device) const {
    const Account& account = accounts_[device];
    return (links_.empty() || pools_[account.link].is_open()) &&
           (account.quota == kNoQuota || pools_[first_quota_ + account.quota].is_open());
  }
  // Whether waiting can put more polls near a query.
  [[nodiscard]] bool can_save() const {
    return links_.empty() && burst_ > 0 && slot_spending_ > rate_ + rounding();
  }
  // What a slot spends while it has credit. On links that is a number of requests.
  [[nodiscard]] double slot_spending() const;
  // Whether it holds more than can be kept, or be spent in the `wait` slots up to the next query.
  [[nodiscard]] bool has_surplus(int wait) const {
    return !links_.empty() || exceeds(pools_[0].credit, rate_, wait);
  }
  // The same for the tolerances' share.
  [[nodiscard]] bool has_share_left(int wait) const;
  // A tolerance trusts the model, which only polls can check. So under an age cap the share has a
  // floor, and the cap and the rounds grow by this factor as the spending falls.
  [[nodiscard]] double slowness() const { return 1 / pace_; }
  [[nodiscard]] bool is_on_floor() const;
  // Probes and the age cap wait for that share, as they otherwise do for the allowance.
  [[nodiscard]] bool can_check() const { return share_ == 0 || share_credit_ > rounding(); }

  void archive(const Archive& archive, const Setup& setup);

 private:
  struct Account {
    int link = 0;
    int quota = kNoQuota;
    double cost = 1;
    double draw = 1;
    int timings = 0;  // that `cost` stands for
    bool is_out = false;
  };
  struct LinkQueue {
    double unsettled_slots = 0;  // for which it has had requests out, and none has ended
    double out = 0;              // seconds; these two are workspace
    double longest = 0;
  };
  struct Quota {
    Price price;
    bool is_declined = false;
  };
  // Over a pool's devices that are polled.
  struct Totals {
    double devices = 0;
    double cost = 0;
    double dead_cost = 0;
    double dearest = 0;  // of the living
    double round = 1;
    double lag = 0;
  };

  void advance_links();
  void add_up(const Setup& setup, const Health& health);
  void archive_pools(const Archive& archive, const Setup& setup);
  [[nodiscard]] double rounding() const { return 1e-9 * rate_; }
  [[nodiscard]] bool exceeds(double credit, double rate, int wait) const;

  std::vector<Pool> pools_;
  std::vector<Totals> totals_;
  std::vector<LinkQueue> links_;
  std::vector<Quota> quotas_;
  std::vector<Account> accounts_;  // by device
  int first_quota_;
  double slot_seconds_;
  double slot_requests_ = 0;

  double rate_;  // that all links together can use
  double burst_;
  double slot_spending_;
  bool has_tolerances_;
  double spent_ = 0;  // in this slot
  double share_ = 0;
  double share_step_ = 0;  // that this slot's queries call for
  double share_credit_ = 0;
  double queries_ = 0;  // that have moved the share
  double pace_;         // the share that has really been spent of late
};

}  // namespace edgecore
