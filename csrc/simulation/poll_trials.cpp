#include "simulation/poll_trials.hpp"

#include "points/outlook.hpp"

namespace edgecore {
namespace {

// Of the point's age. A single slot's wait would make too small a difference to learn from.
constexpr double kWaitShare = 0.4;
constexpr int kLongestWait = 24;
constexpr double kLargestSaving = 3;  // in another point's spread; more is a leap

void note(const Outlook& outlook, int point, PollTrial::Stage stage, PollTrial& trial) {
  std::ranges::copy(outlook.features().subspan(point * kPointFeatures, kPointFeatures),
                    trial.features[stage].begin());
  trial.plain_worths[stage] = outlook.plain_worth(point);
}

}  // namespace

PollTrials::PollTrials(const Engine& engine) : start_(engine), future_(engine) {
  require(engine.setup().has_points() && engine.model().devices.widest() == 1,
          "polls can be tried only on a site that learns, with one sensor in each device");
  start_.pause_learning();
  future_.pause_learning();
}

std::vector<PollTrial> PollTrials::run(const Engine& engine, const World& world,
                                       const Episode& episode, int slots,
                                       std::span<const int> points) {
  std::vector<PollTrial> trials;
  if (slots <= kLongestWait) {
    return trials;
  }
  Episode first = episode;
  world.advance(first);
  start_.copy_state_from(engine);
  start_.advance();
  choose(points, slots);
  std::erase_if(subjects_, [&](const Subject& each) { return world.is_lost(first, each.point); });
  if (!subjects_.empty()) {
    play_waiting(world, first);
  }
  for (Subject& subject : subjects_) {
    play_polled(world, first, subject);
    trials.push_back(subject.trial);
  }
  return trials;
}

void PollTrials::choose(std::span<const int> points, int slots) {
  const Outlook& outlook = start_.outlook();
  spreads_.resize(start_.model().sensors());
  double price = 0;
  for (int n = 0; n < size_of(spreads_); ++n) {
    spreads_[n] = outlook.unit(n);
    price = std::max(price, outlook.plain_worth(n) / spreads_[n]);
  }
  subjects_.clear();
  for (const int point : points) {
    require(is_index(point, size_of(spreads_)), "the site has no such point");
    if (const Past& past = outlook.past(point); past.recent.moves > 0) {
      const auto wait = static_cast<int>(std::lround(kWaitShare * past.age(outlook.now())));
      Subject& subject =
          subjects_.emplace_back(point, std::clamp(wait, 1, std::min(kLongestWait, slots)));
      subject.trial.price = price * spreads_[point];
      note(outlook, point, PollTrial::kStart, subject.trial);
    }
  }
}

void PollTrials::poll(const World& world, const Episode& episode, int point) {
  future_.observe(point, world.is_lost(episode, point) ? std::numeric_limits<double>::quiet_NaN()
                                                       : world.reading(episode, point));
}

// Or 0, where the truth is unknown.
double PollTrials::error(const Episode& episode, int point) {
  const Distribution& own = future_.outlook()[point];
  const double error = std::abs(own.shown(own.median()) - episode.quantities[point]);
  return std::isnan(error) ? 0 : error;
}

void PollTrials::play_waiting(const World& world, Episode episode) {
  future_.copy_state_from(start_);
  for (const Subject& subject : subjects_) {
    future_.set_available(subject.point, false);
  }
  const int longest = std::ranges::max_element(subjects_, {}, &Subject::wait)->wait;
  polls_.assign(longest + 1, {});
  errors_.assign(longest + 1, {});
  for (int step = 0; step <= longest; ++step) {
    for (int n = 0; n < size_of(spreads_); ++n) {
      errors_[step].push_back(error(episode, n));
    }
    for (Subject& subject : subjects_) {
      if (subject.wait == step) {
        note(future_.outlook(), subject.point, PollTrial::kWaited, subject.trial);
      }
    }
    if (step < longest) {
      require(!future_.plan(), "polls can be tried only under a rule that needs no scores");
      for (const Poll& planned : future_.polls()) {
        polls_[step].push_back(planned.device);
        poll(world, episode, planned.device);
      }
      world.advance(episode);
      future_.advance();
    }
  }
}

// The other points' errors are those before each slot's polls, which saves working them out twice.
void PollTrials::play_polled(const World& world, Episode episode, Subject& subject) {
  auto& [point, wait, trial] = subject;
  future_.copy_state_from(start_);
  poll(world, episode, point);
  double own = errors_[0][point];
  double others = 0;
  for (int step = 1; step <= wait; ++step) {
    for (const int polled : polls_[step - 1]) {
      poll(world, episode, polled);
    }
    world.advance(episode);
    future_.advance();
    for (int n = 0; n < size_of(spreads_); ++n) {
      const double saving = errors_[step][n] - error(episode, n);
      if (n != point) {
        others += std::clamp(saving / spreads_[n], -kLargestSaving, kLargestSaving);
      } else if (step < wait) {
        own += saving;
      }
    }
  }
  note(future_.outlook(), point, PollTrial::kPolled, trial);
  trial.saving = own + others * spreads_[point];
}

}  // namespace edgecore
