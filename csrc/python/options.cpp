#include <pybind11/native_enum.h>

#include "python/bindings.hpp"
#include "schedule/rule.hpp"
#include "schedule/setup.hpp"

namespace edgecore {
namespace {

Options make_options(const Tuning& tuning, double polls_per_slot, double round_slots,
                     const py::list& sensors, const py::list& devices, bool deployed, int samples,
                     double confidence, std::uint64_t seed, bool balances_clients, double burst,
                     bool reads_quantities, const py::list& links, const py::list& quotas,
                     const py::list& tallies, const py::list& zone) {
  Options options{tuning, polls_per_slot,   round_slots, {},
                  {},     deployed,         samples,     confidence,
                  seed,   balances_clients, burst,       reads_quantities};
  for (const py::handle sensor : sensors) {
    const auto [enabled, lowest, highest, nature, ignores_stuck, when_silent, max_age] =
        sensor.cast<std::tuple<bool, double, double, int, bool, double, double>>();
    options.sensors.push_back({enabled, lowest, highest,
                               static_cast<Nature>(checked_index(nature, 4, "a nature")),
                               ignores_stuck, when_silent, max_age});
  }
  for (const py::handle device : devices) {
    const auto [cost, pollable, least_gap, is_watched, link, quota, draw, owner] =
        device.cast<std::tuple<double, bool, double, bool, int, int, double, int>>();
    options.devices.push_back({cost, pollable, least_gap, is_watched, link, quota, draw, owner});
  }
  for (const py::handle link : links) {
    const auto [key, share] = link.cast<std::pair<std::string, double>>();
    options.links.push_back({key, share});
  }
  for (const py::handle quota : quotas) {
    const auto [key, rate, most] = quota.cast<std::tuple<std::string, double, double>>();
    options.quotas.push_back({key, rate, most});
  }
  for (const py::handle tally : tallies) {
    const auto [seconds, counters] = tally.cast<std::pair<double, py::list>>();
    options.tallies.push_back({seconds, {}});
    for (const py::handle counter : counters) {
      options.tallies.back().sensors.push_back(counter.cast<int>());
    }
  }
  for (const py::handle offset : zone) {
    const auto [since, seconds] = offset.cast<std::pair<double, double>>();
    options.zone.push_back({since, seconds});
  }
  return options;
}

}  // namespace

void bind_options(py::module_& module) {
  using namespace py::literals;
  module.attr("LARGEST_READING") = SensorOptions::kLargestReading;
  py::native_enum<Rule>(module, "Rule", "enum.Enum")
      .value("ROUND_ROBIN", Rule::kRoundRobin)
      .value("RANDOM", Rule::kRandom)
      .value("MAX_AGE", Rule::kMaxAge)
      .value("GREEDY", Rule::kGreedy)
      .value("LOOKAHEAD", Rule::kLookahead)
      .value("LIST_NETWORK", Rule::kListNetwork)
      .value("SENSOR_NETWORK", Rule::kDeviceNetwork)
      .value("RAW_NETWORK", Rule::kRawNetwork)
      .value("POINT_NETWORK", Rule::kPointNetwork)
      .finalize();
  py::class_<Tuning>(module, "Tuning")
      .def(py::init<int, int, int, double, double, double, double, double, double>(), "age_cap"_a,
           "age_grace"_a, "longest_rest"_a, "decay"_a, "state_weight"_a, "outlier_gate"_a,
           "adaptation"_a, "least_noise"_a, "plug_in"_a);
  py::class_<Options>(module, "Options")
      .def(py::init(&make_options), "tuning"_a, "polls_per_slot"_a, "round_slots"_a, "sensors"_a,
           "devices"_a, "deployed"_a, "samples"_a, "confidence"_a, "seed"_a, "balances_clients"_a,
           "burst"_a, "reads_quantities"_a, "links"_a, "quotas"_a, "tallies"_a, "zone"_a);
  py::class_<LearningOptions>(module, "LearningOptions")
      .def(py::init([](const Tuning& tuning, const Model* head_start) {
        return LearningOptions{tuning,
                               head_start != nullptr ? std::optional(*head_start) : std::nullopt};
      }));
}

}  // namespace edgecore
