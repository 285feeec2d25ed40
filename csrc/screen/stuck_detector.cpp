#include "screen/stuck_detector.hpp"

namespace edgecore {
namespace {

constexpr double kConvincingEvidence = 12;
constexpr double kDoubtfulEvidence = 3;
constexpr double kOwnMemory = 500;  // runs
constexpr double kKindMemory = 5000;
constexpr double kKindWeight = 10;  // the runs that its kind's tallies count for with a sensor
constexpr double kFewestRuns = 2;   // one that has never moved cannot be told from a steady one
constexpr double kFewestRepeats = 3;
constexpr double kWildRepeats = 16;
constexpr double kCoarse = 0.1;     // the share of its readings that a sensor repeats
constexpr double kManyAlike = 0.1;  // shares of the others
constexpr double kManyStill = 0.6;
constexpr double kJumpSurprise = 25;

}  // namespace

// A run that was taken for stuck has ended, so it may have been real: it counts a little.
void StuckDetector::Tally::add(const Run& run, double memory) {
  const double kept = 1 - 1 / memory;
  const auto slots = static_cast<double>(run.latest - run.began);
  longest = std::max(kept * longest, run.is_stuck ? std::min(slots, 2 * longest + 4) : slots);
  if (!run.is_stuck) {
    lowest = std::min(lowest, run.value);
    highest = std::max(highest, run.value);
  }
  runs = kept * runs + 1;
  repeated = kept * repeated + static_cast<double>(run.repeats > 0);
  repeats = kept * repeats + (run.is_stuck ? kFewestRepeats : run.repeats);
}

StuckDetector::StuckDetector(const Model& model)
    : runs_(model.sensors()), own_tallies_(model.sensors()), kind_tallies_(model.warps.size()) {}

bool StuckDetector::add(const Model& model, const JudgedReading& reading, bool is_wild) {
  Run& run = runs_[reading.sensor];
  if (reading.slot <= run.latest) {
    return run.is_stuck && reading.value == run.value;
  }
  if (run.began < 0 || reading.value != run.value) {
    begin_run(reading, is_wild);
    return false;
  }
  run.evidence -= std::log(repeat_chance(reading));
  run.latest = reading.slot;
  ++run.repeats;
  const Tally& own = own_tallies_[reading.sensor];
  const bool has_jumped = run.before != run.value;
  const double usual = std::max(2 * own.longest, kind_tallies_[reading.kind].longest);
  const bool is_unlikely =
      run.evidence > kConvincingEvidence && static_cast<double>(run.latest - run.began) > usual;
  const bool has_failed =
      has_jumped && (run.value == 0 || (is_wild && run.repeats >= kWildRepeats));
  if (run.is_stuck || own.runs < kFewestRuns || run.repeats < kFewestRepeats ||
      (!has_failed && (is_wild || !is_unlikely))) {
    return run.is_stuck;
  }
  run.is_long = true;
  run.is_stuck = is_wild || !is_natural(model, reading);
  run.evidence = 0;
  return run.is_stuck;
}

bool StuckDetector::is_doubtful(int sensor) const {
  const Run& run = runs_[sensor];
  return !run.is_long && own_tallies_[sensor].runs >= kFewestRuns &&
         (run.evidence > kDoubtfulEvidence || (run.value == 0 && run.before != 0));
}

void StuckDetector::begin_run(const JudgedReading& reading, bool is_wild) {
  Run& run = runs_[reading.sensor];
  if (run.began >= 0) {
    own_tallies_[reading.sensor].add(run, kOwnMemory);
    kind_tallies_[reading.kind].add(run, kKindMemory);
  }
  run = {.value = reading.value,
         .before = is_wild || reading.surprise > kJumpSurprise ? reading.expected : reading.value,
         .began = reading.slot,
         .latest = reading.slot,
         .rest = run.is_long ? run.value : run.rest};
}

// A repeat is likelier after a repeat than after a change.
double StuckDetector::repeat_chance(const JudgedReading& reading) const {
  const Tally& own = own_tallies_[reading.sensor];
  const Tally& kind = kind_tallies_[reading.kind];
  const double kind_first = (kind.repeated + 0.5) / (kind.runs + 1);
  double chance = (own.repeated + kKindWeight * kind_first) / (own.runs + kKindWeight);
  if (runs_[reading.sensor].repeats > 0) {
    const double kind_later =
        (kind.repeats - kind.repeated + std::sqrt(kind_first)) / (kind.repeats + 1);
    chance = std::max(chance, (own.repeats - own.repeated + kKindWeight * kind_later) /
                                  (own.repeats + kKindWeight));
  }
  return chance > 0 ? std::clamp(chance, 1e-4, 1.0) : 1;
}

// As it is at the end of a sensor's scale, at a value that sensors rest at, or if many others stand
// still too.
bool StuckDetector::is_natural(const Model& model, const JudgedReading& reading) const {
  const Tally& own = own_tallies_[reading.sensor];
  const bool is_beyond = reading.value < own.lowest || reading.value > own.highest;
  if (own.repeated > kCoarse * own.runs &&
      (reading.value == own.lowest || reading.value == own.highest ||
       (is_beyond && runs_[reading.sensor].before == reading.value))) {
    return true;
  }
  int others = 0;
  int still = 0;
  int alike = 0;
  for (int n = 0; n < size_of(runs_); ++n) {
    const Run& run = runs_[n];
    if (model.sensor_kinds[n] != reading.kind) {
      continue;
    }
    const bool is_other = n != reading.sensor && run.began >= 0 && !run.is_stuck;
    others += static_cast<int>(is_other);
    still += static_cast<int>(is_other && run.repeats > 0);
    alike += static_cast<int>(
        is_other && (run.rest == reading.value || (run.value == reading.value && run.repeats > 0)));
  }
  return runs_[reading.sensor].rest == reading.value || alike > kManyAlike * others ||
         still > kManyStill * others;
}

void StuckDetector::archive(const Archive& sensors, const Archive& kinds) {
  sensors.column("run_value", runs_, &Run::value);
  sensors.column("run_before", runs_, &Run::before);
  sensors.column("run_began", runs_, &Run::began);
  sensors.column("run_latest", runs_, &Run::latest);
  sensors.column("run_repeats", runs_, &Run::repeats);
  sensors.column("run_evidence", runs_, &Run::evidence);
  sensors.column("run_is_stuck", runs_, &Run::is_stuck);
  sensors.column("run_is_long", runs_, &Run::is_long);
  sensors.column("rest", runs_, &Run::rest);
  for (const auto& [archive, tallies] :
       {std::pair(&sensors, &own_tallies_), {&kinds, &kind_tallies_}}) {
    archive->column("runs", *tallies, &Tally::runs);
    archive->column("repeated_runs", *tallies, &Tally::repeated);
    archive->column("repeats", *tallies, &Tally::repeats);
    archive->column("longest_run", *tallies, &Tally::longest);
    archive->column("lowest_run", *tallies, &Tally::lowest);
    archive->column("highest_run", *tallies, &Tally::highest);
  }
}

}  // namespace edgecore
