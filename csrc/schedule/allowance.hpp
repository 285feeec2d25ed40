// What a site may spend on polls, and when.
//
// Over any run of slots it spends at most their allowance, the burst and one poll. A slot starts no
// more polls than its own allowance would, so what is saved goes to the last slots before a query.
//
// With tolerances it spends only a share of the allowance, in just the same way. That share rises
// when it proves too little for an answer, and falls while it is enough.
#pragma once

#include "math/archive.hpp"
#include "schedule/setup.hpp"

namespace edgecore {

class Allowance {
 public:
  explicit Allowance(const Setup& setup);

  // `age_cap` is that of the model which plans.
  void advance(int age_cap);
  // A poll for a promise is no part of the tolerances' share.
  void spend(double cost, bool is_for_promise);
  // For the tolerance of a client that asks every `period` slots.
  void judge_share(bool is_enough, double period);

  // Whether a poll may start now.
  [[nodiscard]] bool is_open() const;
  // The cost after which this slot starts no more polls.
  [[nodiscard]] double room() const { return std::min(credit_, rate_ - spent_); }
  // The most that this slot can leave for later ones to repay, with polls of these costs.
  [[nodiscard]] double most_debt(double cheapest, double dearest) const;
  // Whether waiting can put more polls near a query.
  [[nodiscard]] bool can_save() const { return burst_ > 0 && slot_spending_ > rate_ + rounding(); }
  // What a slot spends while it has credit.
  [[nodiscard]] double slot_spending() const { return burst_ > 0 ? slot_spending_ : rate_; }
  // Whether it holds more than can be kept, or be spent in the `wait` slots up to the next query.
  [[nodiscard]] bool has_surplus(int wait) const { return exceeds(credit_, rate_, wait); }
  // The same for the tolerances' share.
  [[nodiscard]] bool has_share_left(int wait) const;
  // A tolerance trusts the model, which only polls can check. So under an age cap the share has a
  // floor, and the cap and the rounds grow by this factor as the spending falls.
  [[nodiscard]] double slowness() const { return 1 / pace_; }
  [[nodiscard]] bool is_on_floor() const;
  // Probes and the age cap wait for that share, as they otherwise do for the allowance.
  [[nodiscard]] bool can_check() const { return share_ == 0 || share_credit_ > rounding(); }

  void archive(const Archive& archive);

 private:
  [[nodiscard]] double rounding() const { return 1e-9 * rate_; }
  [[nodiscard]] bool exceeds(double credit, double rate, int wait) const;

  double rate_;
  double burst_;
  double slot_spending_;
  bool has_tolerances_;
  double credit_ = 0;  // below 0 after a costly poll
  double spent_ = 0;   // in this slot
  double share_ = 0;
  double share_step_ = 0;  // that this slot's queries call for
  double share_credit_ = 0;
  double queries_ = 0;  // that have moved the share
  double pace_;         // the share that has really been spent of late
};

}  // namespace edgecore
