// When a client will ask: declared, modelled as a hidden Markov chain, or learned.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "engine/arrivals.hpp"
#include "math/matrix.hpp"

namespace edgecore {

enum class TimingKind : std::uint8_t { kEvery, kMemoryless, kMarkov, kLearned };

struct Timing {
  TimingKind kind = TimingKind::kLearned;
  double period = 1;             // in slots; whole for kEvery
  std::int64_t first = 0;        // the slot of the first query, for kEvery
  Matrix<double> transition;     // of the chain; row = from
  std::vector<double> querying;  // 1 for each state of the chain that asks, else 0
  std::vector<double> start;     // the chain's distribution in slot 0

  // For kEvery.
  [[nodiscard]] std::int64_t wait_from(std::int64_t slot) const {
    const auto whole = static_cast<std::int64_t>(period);
    return slot <= first ? first - slot : (whole - (slot - first) % whole) % whole;
  }
  [[nodiscard]] bool is_due(std::int64_t slot) const {
    return kind == TimingKind::kEvery && wait_from(slot) == 0;
  }
  void validate() const;
};

// The planner sums a client's coming queries up as two: the nearest and the rest.
struct Look {
  int wait = 0;       // in slots
  double weight = 0;  // Σ chance · decay^wait over the queries that it stands for
};
inline constexpr int kLooks = 2;
using Looks = std::array<Look, kLooks>;

struct TimingStatus {
  Pattern pattern = Pattern::kUnknown;
  double period = 0;
  double wait = 0;  // expected
};

// What the gateway knows of one client's timing.
class TimingBelief {
 public:
  explicit TimingBelief(const Timing& timing);

  void advance(const Timing& timing, std::int64_t new_slot);
  // `slot` is `now` or the one before.
  void note_query(const Timing& timing, std::int64_t slot, std::int64_t now);

  Looks looks(const Timing& timing, std::int64_t now, double decay);
  TimingStatus status(const Timing& timing, std::int64_t now);

  Arrivals arrivals;
  std::int64_t last_query = -1;
  std::vector<double> chain;  // the chain's distribution in this slot, before seeing if it asks

 private:
  static constexpr int kForecastSlots = 32;
  using Forecast = std::array<double, kForecastSlots>;  // the chance of a query at each wait

  void step_chain(const Timing& timing, bool asked);
  Forecast forecast_chain(const Timing& timing);
  [[nodiscard]] Forecast forecast_learned_period(std::int64_t now) const;
  static Looks summarize(const Forecast& chances, double decay);

  std::vector<double> earlier_chain_;  // one slot back, for a query that is reported late
  std::vector<double> scratch_;
  std::vector<double> second_scratch_;
};

}  // namespace edgecore
