#include "schedule/poll_batch.hpp"

#include <utility>

#include "math/sort_first.hpp"
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr int kBatchGrowth = 3;
constexpr int kMostVaried = 16;  // polls from one scoring
constexpr int kVariedList = 128;

// Returns how many there are.
int list_eligible(const Situation& now, std::span<int> out) {
  int count = 0;
  for (int d = 0; d < size_of(out); ++d) {
    if (now.can_choose(d)) {
      out[count++] = d;
    }
  }
  return count;
}

bool is_older(const Schedule& schedule, int a, int b) {
  return std::pair(schedule.health.device(a).last_poll, a) <
         std::pair(schedule.health.device(b).last_poll, b);
}

auto by_score(const Schedule& schedule, std::span<const double> scores) {
  return [&schedule, scores](int a, int b) {
    return scores[a] != scores[b] ? scores[a] > scores[b] : is_older(schedule, a, b);
  };
}

}  // namespace

void PollBatch::begin(const Schedule& schedule) {
  assumed_ = schedule.first_open;
  ranked_ = taken_ = 0;
}

const Belief& PollBatch::belief(const Situation& now) {
  const Schedule& schedule = now.schedule;
  if (schedule.planned == schedule.first_open) {
    return now.belief;
  }
  Belief& assumed = now.estimator.assumed;
  Filter& filter = *now.estimator.filter;
  if (assumed_ == schedule.first_open) {
    assumed = now.belief;
  }
  for (const Poll& poll : schedule.plan().subspan(std::exchange(assumed_, schedule.planned))) {
    for (const int sensor : now.model.devices.sensors_of(poll.device)) {
      if (schedule.health.presences()[sensor] > 0) {
        filter.expect(now.model, assumed, sensor);
        filter.assume(now.model, assumed);
      }
    }
  }
  return assumed;
}

PollValues& PollBatch::poll_values(const Situation& now) {
  PollValues& values = *now.estimator.poll_values;
  values.begin(now.model, belief(now), now.conditions, now.effort != Effort::kFull);
  return values;
}

bool PollBatch::has_many_polls(const Situation& now) {
  return now.schedule.allowance.slot_spending() >= learning_tuning().many_polls;
}

// `each` puts no value on what a poll tells of other points.
bool PollBatch::can_choose_at_once(const Situation& now) {
  const auto is_each = [](const Client& client) { return client.query.is_each; };
  return now.conditions.points != nullptr &&
         (has_many_polls(now) || std::ranges::all_of(now.setup.clients, is_each));
}

PollValues& PollBatch::own_values(const Situation& now) {
  Conditions conditions = now.conditions;
  conditions.knows_shared_errors = true;
  PollValues& values = *now.estimator.poll_values;
  values.begin(now.model, now.belief, conditions, now.effort != Effort::kFull);
  return values;
}

int PollBatch::rank_all(const Situation& now, std::span<const double> scores) {
  const int eligible = list_eligible(now, ranking_);
  ranked_ = static_cast<int>(
      std::clamp<double>(std::ceil(now.schedule.allowance.slot_spending()), 1, eligible));
  sort_first(std::span(ranking_).first(eligible), ranked_, by_score(now.schedule, scores));
  taken_ = 1;
  return ranking_[0];
}

// Under a factor model the same scores serve for more polls, the more the slot has had so far.
// The first few are what finds out the factors, and after them the polls hardly overlap.
int PollBatch::rank(const Situation& now, std::span<const double> scores) {
  const Schedule& schedule = now.schedule;
  const int eligible = list_eligible(now, ranking_);
  const int wanted =
      now.model.factors ? kBatchGrowth * (schedule.planned - schedule.first_open) : 1;
  ranked_ = std::clamp(wanted, 1, eligible);
  const bool is_varied = ranked_ > 1 && ranked_ <= kMostVaried;
  const int listed = is_varied ? std::min(std::max(4 * ranked_, kVariedList), eligible) : ranked_;
  sort_first(std::span(ranking_).first(eligible), listed, by_score(schedule, scores));
  if (is_varied) {
    vary(now, scores, listed);
  }
  taken_ = 1;
  return ranking_[0];
}

// Orders the short list so that each pick counts only for what the earlier ones will not tell.
void PollBatch::vary(const Situation& now, std::span<const double> scores, int listed) {
  const auto sensor = [&](int place) { return now.model.devices.sensors_of(ranking_[place])[0]; };
  for (int place = 0; place < listed; ++place) {
    worths_[place] = scores[ranking_[place]];
  }
  for (int next = 1; next < ranked_; ++next) {
    int best = next;
    for (int place = next; place < listed; ++place) {
      worths_[place] *= 1 - now.estimator.poll_values->likeness(sensor(next - 1), sensor(place));
      best = worths_[place] > worths_[best] ? place : best;
    }
    std::swap(ranking_[next], ranking_[best]);
    std::swap(worths_[next], worths_[best]);
  }
}

void PollBatch::write_short_list(const Situation& now) {
  const auto first = ranking_.begin();
  const auto end = first + list_eligible(now, ranking_);
  ShortList& list = now.schedule.short_list;
  list.size = std::min<int>(ShortList::kSize, static_cast<int>(end - first));
  const int best = std::min(list.size, ShortList::kSize - ShortList::kNeglected);
  std::partial_sort(first, first + best, end, by_score(now.schedule, now.schedule.scores));
  std::partial_sort(first + best, first + list.size, end,
                    [&](int a, int b) { return is_older(now.schedule, a, b); });
  std::copy_n(first, list.size, list.devices.begin());
}

}  // namespace edgecore
