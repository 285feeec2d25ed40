#include "schedule/baseline.hpp"

#include "math/normal.hpp"
#include "points/outlook.hpp"

namespace edgecore {
namespace {

// A count that never changes would otherwise get all the polls, for a rare event.
constexpr double kLeastCountError = 0.01;
constexpr double kMemory = 100;  // of a client's queries

}  // namespace

Baseline::Baseline(const Setup& setup)
    : last_values_(setup.options.balances_clients ? setup.model.sensors() : 0),
      errors_(setup.options.balances_clients ? setup.clients.size() : 0) {}

bool Baseline::catch_up(const Outlook& outlook, double round_slots) {
  const std::int64_t slot = outlook.now().slot;
  if (slot == slot_) {
    return false;
  }
  for (int n = 0, points = size_of(last_values_); n < points; ++n) {
    const auto rounds = [&](std::int64_t until) {
      return std::floor(static_cast<double>(until) / round_slots + static_cast<double>(n) / points);
    };
    const Recent& recent = outlook.past(n).recent;
    const bool is_its_turn = rounds(slot) != rounds(slot_) && recent.has_leapt == 0;
    if (slot_ < 0 || recent.readings < 2 || is_its_turn) {
      last_values_[n] = outlook[n].median();
    }
  }
  slot_ = slot;
  return true;
}

double Baseline::error_of_each(const Client& client, const Outlook& outlook) const {
  double sum = 0;
  for (const int n : client.query.members) {
    sum += (std::abs(outlook[n].median() - last_values_[n]) + outlook.expected_error(n)) /
           outlook.unit(n, client.withins);
  }
  return sum / size_of(client.query.members);
}

double Baseline::squared_gap(const Query& query, const Outlook& outlook, double* row) const {
  if (query.kind == QueryKind::kState) {
    double sum = 0;
    for (const int n : query.members) {
      sum += square(outlook[n].median() - last_values_[n]);
    }
    return sum / size_of(query.members);
  }
  const auto answer = [&](auto value_of) {
    std::ranges::transform(query.members, row, value_of);
    double value = 0;
    evaluate(query, row, 1, &value);
    return value;
  };
  return square(answer([&](int n) { return outlook[n].median(); }) -
                answer([&](int n) { return last_values_[n]; }));
}

void Baseline::add_error(const Setup& setup, int client, const Outlook& outlook,
                         PollValues& poll_values, double* row) {
  const Query& query = setup.clients[client].query;
  // A glitch would make the error so large that the client got no polls for long after.
  const auto has_leapt = [&](int n) { return outlook.past(n).recent.has_leapt > 0; };
  if (knows(client) && std::ranges::any_of(query.members, has_leapt)) {
    return;
  }
  const double error = query.is_each ? error_of_each(setup.clients[client], outlook)
                                     : squared_gap(query, outlook, row) + poll_values.mse(query, 0);
  if (MeanError& own = errors_[client]; error < 1e200) {
    // The first rounds are far less certain than the later ones, so they are soon forgotten.
    own.slots = std::max(own.slots, 0.0) + 1;
    own.mean += std::max(4 / (own.slots + 3), 1 / kMemory) * (error - own.mean);
  }
}

double Baseline::error(const Setup& setup, int client) const {
  const Query& query = setup.clients[client].query;
  const bool is_count = query.kind == QueryKind::kCount || query.is_chance;
  return std::max(errors_[client].mean, is_count ? kLeastCountError : 1e-100);
}

void Baseline::archive(const Archive& archive, const Setup& setup) {
  if (!setup.options.balances_clients) {
    return;
  }
  archive.part("baseline").number("slot", slot_);
  archive.part("baseline").part("sensors").numbers("last_value", last_values_);
  for (int c = 0; c < size_of(errors_); ++c) {
    const Archive client = archive.part("clients").part(setup.clients[c].key.c_str());
    client.number("baseline_error", errors_[c].mean);
    client.number("baseline_slots", errors_[c].slots);
  }
}

}  // namespace edgecore
