#include "schedule/tally.hpp"

#include "math/normal.hpp"
#include "schedule/local_periods.hpp"

namespace edgecore {
namespace {

constexpr double kRounding = 1e-3;  // of a slot
// A period waits for its readings for the longer of these two, but never past the next edge.
constexpr double kPatienceRounds = 3;
constexpr double kPatienceShare = 0.25;
constexpr double kWrongClock = 2 * 86'400;  // seconds; a clock that goes back less is waited for

}  // namespace

Tally::Tally(const Setup& setup, int index)
    : index_(index), counters_(setup.model.sensors()), is_member_(counters_.size()) {
  for (const int sensor : setup.options.tallies[index].sensors) {
    is_member_[sensor] = true;
  }
}

void Tally::keep_time(const Setup& setup, const Health& health, std::int64_t slot, double time) {
  const LocalPeriods periods(setup.options.zone, setup.options.tallies[index_].seconds);
  const double rounding = kRounding * setup.model.step;
  const double now = time + rounding;
  const bool was_stopped = slot > slot_ + 1;
  waited_ += slot > slot_ ? setup.model.step : 0;
  slot_ = slot;
  time_ = time;
  if (!has_readings_ || now < start_ - kWrongClock) {
    start_ = periods.edge_up_to(time - rounding);
    has_ended_ = false;
  }
  const bool is_overtaken = has_ended_ && now >= periods.edge_after(end_);
  if (is_overtaken && was_stopped) {
    has_ended_ = false;
  }
  // No two close in one slot, or the first would never be seen.
  if (has_ended_ && closed_in_ != slot && (is_overtaken || has_waited_enough(setup, health))) {
    close(setup);
  }
  if (has_ended_) {
    return;
  }
  end_ = periods.edge_after(start_);
  if (now >= end_) {
    end_ = periods.edge_up_to(now);
    has_ended_ = true;
    waited_ = 0;
    for (Counter& counter : counters_) {
      counter.end = {};
    }
  }
}

void Tally::add(const Setup& setup, int sensor, double time, double value, bool is_late) {
  Counter& counter = counters_[sensor];
  const RunningTotal before = counter.running;
  if (!is_member_[sensor] || (is_late && before.readings > 0 && time < before.time)) {
    return;
  }
  has_readings_ = true;
  counter.running.add(time, value);
  const RunningTotal& after = counter.running;
  const double rounding = kRounding * setup.model.step;
  if (Edge& start = counter.start; start.is_read <= 0 && time >= start_ - rounding) {
    start.high = std::max(after.total, start.value);
    start.is_read = 1;
  }
  if (!has_ended_ || counter.end.is_read > 0 || time < end_ - rounding) {
    return;
  }
  if (time <= end_ + rounding) {
    counter.end = {1, after.total, after.total, after.total, after.doubt, after.doubt};
  } else if (before.readings > 0) {
    const double share = before.time < end_ ? (end_ - before.time) / (time - before.time) : 0;
    const auto [low, high] = std::minmax(before.total, after.total);
    const double between = before.total + share * (after.total - before.total);
    counter.end = {1, between, low, high, before.doubt, after.doubt};
  }
  counter.end.is_read = 1;
}

bool Tally::wants_reading(int sensor, double lead) const {
  const Counter& counter = counters_[sensor];
  if (!is_member_[sensor]) {
    return false;
  }
  if (has_ended_) {
    return counter.end.is_read <= 0;
  }
  return time_ >= end_ - lead && counter.running.time < end_ - lead;
}

bool Tally::has_waited_enough(const Setup& setup, const Health& health) const {
  const TallyOptions& options = setup.options.tallies[index_];
  return std::ranges::all_of(options.sensors, [&](int sensor) {
    const double round = health.round_of(setup.model.devices.device_of(sensor)) * setup.model.step;
    return counters_[sensor].end.is_read > 0 || !setup.options.sensors[sensor].enabled ||
           health.sensor(sensor).dead ||
           waited_ >= std::max(kPatienceRounds * round, kPatienceShare * options.seconds);
  });
}

void Tally::close(const Setup& setup) {
  bool has_answer = false;
  for (const int sensor : setup.options.tallies[index_].sensors) {
    close(counters_[sensor]);
    has_answer = has_answer || counters_[sensor].rise.is_known > 0;
  }
  if (has_answer) {
    answer_start_ = start_;
    answer_end_ = end_;
    closed_in_ = slot_;
  }
  start_ = end_;
  has_ended_ = false;
}

// A counter that was not read in time stands at its last reading. The rest goes to a later period.
void Tally::close(Counter& counter) const {
  const RunningTotal& running = counter.running;
  Edge& end = counter.end;
  if (end.is_read <= 0 && running.readings > 0) {
    const double reach = running.fastest * std::max(end_ - running.time, 0.0);
    end = {1, running.total, running.total, running.total + reach, running.doubt, running.doubt};
  }
  const Edge start = std::exchange(counter.start, end);
  const double value = end.value - start.value;
  const double doubt = end.doubt_after - start.doubt_before;
  // One reading gives no pace, and so no bound.
  counter.rise = {running.readings > 1 ? std::min(start.is_known, end.is_known) : 0, value,
                  std::min(std::max(end.low - start.high - doubt, 0.0), value),
                  std::max(end.high - start.low + doubt, value)};
}

std::optional<Answer> Tally::answer(int sensor) const {
  const Rise& rise = counters_[sensor].rise;
  if (rise.is_known <= 0) {
    return std::nullopt;
  }
  return Answer{rise.value, square(rise.high - rise.low) / 12, rise.low, rise.high};
}

void Tally::archive(const Archive& archive, const Setup& setup) {
  // By its period alone, so that a client may change its name or its members.
  const std::string key = std::to_string(std::lround(setup.options.tallies[index_].seconds));
  const Archive own = archive.part("tallies").part(key.c_str());
  own.part("sensors").rows("counter", counters_);
  own.number("has_readings", has_readings_);
  own.number("start", start_);
  own.number("end", end_);
  own.number("has_ended", has_ended_);
  own.number("waited", waited_);
  own.number("answer_start", answer_start_);
  own.number("answer_end", answer_end_);
  own.number("closed_in", closed_in_);
  own.number("slot", slot_);
  own.number("time", time_);
  for (int sensor = 0; archive.is_loading() && sensor < size_of(counters_); ++sensor) {
    counters_[sensor] = is_member_[sensor] ? counters_[sensor] : Counter{};
  }
}

}  // namespace edgecore
