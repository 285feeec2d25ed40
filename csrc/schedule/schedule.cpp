#include "schedule/schedule.hpp"

namespace edgecore {

Schedule::Schedule(const Setup& setup)
    : health(setup),
      turns(setup.model.devices.count()),
      baseline(setup),
      allowance(setup),
      random(setup.options.seed),
      polls(turns.size()),
      scores(turns.size()),
      top_clients(turns.size(), kByPolicy),
      can_wait(turns.size()) {
  for (const Client& client : setup.clients) {
    timings.emplace_back(client.timing);
    leeways.push_back(
        {std::vector<double>(setup.options.reads_quantities ? client.withins.size() : 0)});
  }
  for (int index = 0; index < size_of(setup.options.tallies); ++index) {
    tallies.emplace_back(setup, index);
  }
  for (const UnknownSensor& unknown : setup.model.unknown) {
    turns[setup.model.devices.device_of(unknown.sensor)].untried = true;
  }
  allowance.set_rounds(setup, health);
}

void Schedule::advance(const Setup& setup, const Tuning& tuning, std::int64_t slot) {
  allowance.set_rounds(setup, health);
  allowance.advance(tuning.age_cap);
  health.slow_rounds(allowance.slowness());
  health.follow_loss_stack(setup, slot);
  planned = first_open = 0;
  for (DeviceTurn& turn : turns) {
    turn.taken = false;
  }
  for (int c = 0; c < size_of(timings); ++c) {
    timings[c].advance(setup.clients[c].timing, slot);
  }
}

void Schedule::archive(const Archive& archive, const Setup& setup) {
  health.archive(archive, setup);
  const Archive devices = archive.part("devices");
  devices.column("requested", turns, &DeviceTurn::requested);
  devices.column("recheck", turns, &DeviceTurn::recheck);
  devices.column("untried", turns, &DeviceTurn::untried);
  devices.column("taken", turns, &DeviceTurn::taken);
  allowance.archive(archive, setup);
  if (archive.is_loading()) {
    allowance.set_rounds(setup, health);
  }
  health.slow_rounds(allowance.slowness());
  baseline.archive(archive, setup);
  for (int c = 0; c < size_of(leeways); ++c) {
    if (!leeways[c].points.empty()) {
      const Archive client = archive.part("clients").part(setup.clients[c].key.c_str());
      client.part("sensors").numbers("leeway", leeways[c].points);
      client.number("leeway_slot", leeways[c].slot);
    }
  }
  for (Tally& tally : tallies) {
    tally.archive(archive, setup);
  }
  const Archive slot = archive.part("plan");
  slot.number("cursor", cursor);
  slot.number("reason", reason);
  slot.number("size", planned);
  require(is_index(cursor, size_of(turns)) && is_index(planned, size_of(turns) + 1),
          "the state's plan is damaged");
  std::span<Poll> listed = std::span(polls).first(planned);
  slot.column("devices", listed, &Poll::device);
  slot.column("reasons", listed, &Poll::reason);
  require(std::ranges::all_of(
              listed, [&](const Poll& poll) { return is_index(poll.device, size_of(turns)); }),
          "the state's plan is damaged");
  slot.number("scored_slot", scored_slot);
  slot.number("kept_until", kept_until);
  if (kept_until > scored_slot) {
    slot.numbers("scores", scores);
    slot.numbers("top_clients", top_clients);
    require(std::ranges::all_of(top_clients,
                                [&](int client) {
                                  return client == kByPolicy || is_index(client, size_of(timings));
                                }),
            "the state's plan is damaged");
  }
}

}  // namespace edgecore
