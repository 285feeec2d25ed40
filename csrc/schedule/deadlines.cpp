#include "schedule/deadlines.hpp"

#include <functional>
#include <limits>
#include <numeric>

namespace edgecore {
namespace {

constexpr double kNever = std::numeric_limits<double>::infinity();
constexpr double kRounding = 1e-9;
constexpr double kWatchedRounds = 2;
constexpr int kMostJobs = 32;  // for each device; only an allowance with no slack needs them all
constexpr int kMostRefinements = 40;
constexpr int kNone = -1;

}  // namespace

Deadlines::Deadlines(const Setup& setup, int pool, std::span<const int> devices) : pool_(pool) {
  for (const int d : devices) {
    const DeviceOptions& device = setup.options.devices[d];
    double max_age = kNever;
    bool is_polled = false;
    for (const int n : setup.model.devices.sensors_of(d)) {
      if (const SensorOptions& sensor = setup.options.sensors[n];
          sensor.enabled && device.pollable) {
        is_polled = true;
        max_age = sensor.max_age > 0 ? std::min(max_age, sensor.max_age) : max_age;
      }
    }
    if (is_polled && (max_age < kNever || device.is_watched)) {
      promised_.push_back({.device = d, .max_age = max_age});
    } else if (is_polled) {
      others_.push_back(d);
    }
  }
  heap_.resize(2 * promised_.size());  // a job that has moved leaves its old entry behind
  order_.resize(promised_.size());
  due_.resize(promised_.size());
}

void Deadlines::take_costs(const Allowance& allowance) {
  cheapest_ = kNever;
  dearest_other_ = 0;
  for (const int d : others_) {
    cheapest_ = std::min(cheapest_, allowance.cost(d, pool_));
    dearest_other_ = std::max(dearest_other_, allowance.cost(d, pool_));
  }
  dearest_ = dearest_other_;
  for (Promise& promise : promised_) {
    promise.cost = allowance.cost(promise.device, pool_);
    cheapest_ = std::min(cheapest_, promise.cost);
    dearest_ = std::max(dearest_, promise.cost);
  }
}

// Also sets the ages, as they would be on an allowance of `rate`.
double Deadlines::needed(const Setup& setup, const Schedule& schedule, double rate) {
  const Health& health = schedule.health;
  const double whole_rate = schedule.allowance.pools()[pool_].rate;
  double dead_cost = 0;
  for (const Promise& promise : promised_) {
    dead_cost += health.device(promise.device).dead ? promise.cost : 0;
  }
  double total = 0;
  for (Promise& promise : promised_) {
    const DeviceOptions& device = setup.options.devices[promise.device];
    const double round = health.device(promise.device).round_slots * whole_rate / rate;
    const double watched = device.is_watched ? kWatchedRounds * std::max(round, 1.0) : kNever;
    const double kept = promise.max_age - schedule.allowance.lag(promise.device);
    const double age = std::floor(std::min(kept, watched) * (1 + kRounding));
    promise.age = std::max({age, std::ceil(device.least_gap), 1.0});
    if (health.device(promise.device).dead) {
      // It may be back by its deadline, but asking must cost the others little.
      promise.age = std::max(
          {promise.age, std::floor(promise.max_age), std::ceil(dead_cost / (kDeadShare * rate))});
    }
    total += promise.cost / promise.age;
  }
  if (dearest_ == cheapest_) {
    return total;
  }
  // A dear poll that has begun holds up the devices with shorter ages until it is paid for.
  double blocking = std::max(dearest_other_ - cheapest_, 0.0);
  std::iota(order_.begin(), order_.end(), 0);
  std::ranges::sort(order_, std::greater{}, [&](int place) { return promised_[place].age; });
  double most = total;
  double longer = kNever;
  for (const int place : order_) {
    const Promise& promise = promised_[place];
    if (std::exchange(longer, promise.age) > promise.age) {
      most = std::max(most, total + blocking / promise.age);
    }
    total -= promise.cost / promise.age;
    blocking = std::max(blocking, promise.cost - cheapest_);
  }
  return most;
}

AgeLoad Deadlines::load(const Setup& setup, const Schedule& schedule) {
  const double rate = schedule.allowance.pools()[pool_].rate;
  take_costs(schedule.allowance);
  AgeLoad found{.needed = has_any() ? needed(setup, schedule, rate) : 0};
  if (found.needed <= rate * (1 + kRounding)) {
    return found;
  }
  found.stretch = found.needed / rate;
  // A larger allowance shortens a round, and so the watched devices ask for more.
  for (int step = 0; step < kMostRefinements; ++step) {
    const double more = needed(setup, schedule, found.needed);
    if (more <= std::exchange(found.needed, std::max(more, found.needed))) {
      break;
    }
  }
  return found;
}

// Sets each device's first deadline. Those that have reached it are due.
void Deadlines::start(const Setup& setup, const Schedule& schedule, std::int64_t slot) {
  heap_size_ = ordered_ = due_count_ = 0;
  for (int place = 0; place < size_of(promised_); ++place) {
    Promise& promise = promised_[place];
    if (promise.age == kNever) {
      continue;
    }
    const auto waited = static_cast<double>(
        std::max<std::int64_t>(slot - schedule.health.device(promise.device).refreshed, 0));
    promise.age = std::ceil(promise.age * stretch_ * (1 - kRounding));
    promise.next = promise.first = promise.age - waited;
    promise.jobs = 0;
    promise.can_move = !schedule.turns[promise.device].taken &&
                       schedule.health.can_poll(setup, promise.device, slot);
    if (promise.first > 0) {
      push(place);
    } else if (promise.can_move) {
      move_forward(place, 0);
    }
  }
  // Lateness is shared in proportion to the ages.
  std::ranges::sort(std::span(due_).first(due_count_), {}, [&](int place) {
    return std::pair(promised_[place].first / promised_[place].age, place);
  });
}

void Deadlines::push(int place) {
  heap_[heap_size_++] = {promised_[place].next, place};
  std::push_heap(heap_.begin(), heap_.begin() + heap_size_, std::greater{});
}

// Returns the cost of the jobs with this deadline, which is the earliest that is left.
double Deadlines::lay_out(double deadline) {
  double cost = 0;
  while (heap_size_ > 0 && heap_[0].first == deadline) {
    const int place = heap_[0].second;
    std::pop_heap(heap_.begin(), heap_.begin() + heap_size_--, std::greater{});
    if (Promise& promise = promised_[place]; promise.next == deadline) {
      if (promise.jobs++ == 0 && promise.can_move) {
        order_[ordered_++] = place;
      }
      cost += promise.cost;
      promise.next += promise.age;
      push(place);
    }
  }
  return cost;
}

// An early poll brings the device's later ones forward too, so it helps only if it leaves one fewer
// by `deadline`. Of those devices, this is the one that gives up the least share of its age: by
// the deadline alone, a device with a short age would take every slot.
int Deadlines::best_to_move(double deadline) const {
  int best = kNone;
  double least_share = kNever;
  for (const int place : std::span(order_).first(ordered_)) {
    const Promise& promise = promised_[place];
    if (promise.can_move && promise.first / promise.age < least_share &&
        std::floor(deadline / promise.age) < promise.jobs) {
      best = place;
      least_share = promise.first / promise.age;
    }
  }
  return best;
}

void Deadlines::move_forward(int place, double deadline) {
  Promise& promise = promised_[place];
  promise.can_move = false;
  promise.jobs = std::floor(deadline / promise.age);
  promise.next = (promise.jobs + 1) * promise.age;
  push(place);
  due_[due_count_++] = place;
}

std::span<const int> Deadlines::due(const Setup& setup, const Schedule& schedule,
                                    std::int64_t slot) {
  if (!has_any()) {
    return {};
  }
  const Pool& pool = schedule.allowance.pools()[pool_];
  const double whole_rate = pool.rate;
  take_costs(schedule.allowance);
  const double load = needed(setup, schedule, whole_rate) / whole_rate;
  stretch_ = load > 1 + kRounding ? load : 1;
  start(setup, schedule, slot);
  // Where two later jobs meet, one must come early, and that costs more than is laid out here.
  // They meet about as often as they fill the slots, so that share of the slack is kept for it.
  const double rate = whole_rate * (1 - load * std::max(1 - load, 0.0));
  double room = pool.room();
  for (const int place : std::span(due_).first(due_count_)) {
    room -= promised_[place].cost;
  }
  double one_each = 0;
  for (const Promise& promise : promised_) {
    one_each += promise.cost;
  }
  // A poll starts while there is any credit, so the last one need not be paid for by its deadline.
  double owed = pool.most_debt(cheapest_, dearest_) - cheapest_;
  const double rounding = kRounding * rate;
  const auto has_room = [&] { return due_count_ == 0 || room > rounding; };
  for (int step = 0; step < kMostJobs * size_of(promised_) && heap_size_ > 0 && has_room();
       ++step) {
    const double deadline = heap_[0].first;
    owed += lay_out(deadline);
    while (owed > rate * deadline - rounding && has_room()) {
      const int place = best_to_move(deadline);
      if (place == kNone) {
        break;
      }
      move_forward(place, deadline);
      owed -= promised_[place].cost;
      room -= promised_[place].cost;
    }
    if (rate * deadline - owed > one_each) {
      break;  // later jobs come no faster than the allowance, give or take one of each
    }
  }
  const std::span<int> found = std::span(due_).first(due_count_);
  std::ranges::transform(found, found.begin(), [&](int place) { return promised_[place].device; });
  return found;
}

}  // namespace edgecore
