// Once an engine is built, nothing that a slot can do allocates. The first slot counts too.
#include <doctest.h>

#include "points/outlook.hpp"
#include "schedule/features.hpp"
#include "tests/allocation_counter.hpp"
#include "tests/sites.hpp"

namespace edgecore::testing {
namespace {

TEST_SUITE_BEGIN("allocation");

#ifdef EDGECORE_EMULATED
constexpr int kSlots = 200;  // an emulator is too slow for more, and allocates no differently
#else
constexpr int kSlots = 10'000;
#endif
constexpr int kSensors = 5;

Site small_site() {
  Site site = periodic_site(kSensors);
  site.options.samples = kTileSamples;
  return site;
}

double spread(const double* values, int size) { return values[size - 1] - values[0]; }

Query small_query(QueryKind kind) {
  Query query = query_of(kind, kSensors);
  if (kind == QueryKind::kCustom) {
    query.function = std::make_shared<CompiledFunction>(&spread);
  }
  return query;
}

// Twice as many states as quantities, each quantity a level plus a drift, with a daily cycle.
Model model_with_hidden_states() {
  Model model = published_model(2 * kSensors);
  model.observations[0] = model.readout = LinearMap<double>(
      tabulate(kSensors, 2 * kSensors, [](int n, int m) { return m % kSensors == n ? 1 : 0; }));
  model.sensor_noise.resize(kSensors);
  model.loss.resize(kSensors);
  model.baseline = tabulate(3, 2 * kSensors, [](int row, int m) { return 0.1 * (m - row); });
  model.step = 600;
  return model;
}

// Diagonal, sparse, dense and the identity in turn: each takes its own path.
std::vector<Dynamics> changing_dynamics() {
  const Matrix<double> noise = Matrix<double>::identity(kSensors);
  const auto with = [&](auto entry) {
    return Dynamics{LinearMap<double>(tabulate(kSensors, kSensors, entry)), noise};
  };
  return {with([](int i, int j) { return i == j ? 0.9 : 0; }),
          with([](int i, int j) { return (i + 1) % kSensors == j ? 0.9 : 0; }),
          with([](int i, int j) { return i == j ? 0.5 : 0.05; }),
          with([](int i, int j) { return i == j ? 1 : 0; })};
}

// Plays slots as a gateway does, with lost polls, wild readings and a stand-in for a network.
class Player {
 public:
  explicit Player(const Site& site)
      : engine(site.engine()),
        gains_(engine.features().size(), 10.0F),
        inputs_(engine.features().size()) {}

  // Calls before_slot(slot) ahead of each one.
  template <class Hook>
  void check_no_allocation(Hook before_slot, int slots = kSlots) {
    const std::int64_t before = allocations();
    for (int slot = 0; slot < slots; ++slot) {
      before_slot(slot);
      engine.hold_answers();
      engine.advance();
      engine.begin_polls(600.0 * slot);
      poll();
      engine.close_slot();
      answer(slot);
    }
    const std::int64_t made = allocations() - before;
    CHECK(made == 0);
    CHECK(polls > 0);
    CHECK(total_mse_ > 0);
    CHECK(std::isfinite(total_mse_));
  }

  void check_no_allocation() {
    check_no_allocation([](int) {});
  }

  Engine engine;
  int polls = 0;

 private:
  void poll() {
    const std::span<const std::int8_t> scores(inputs_.data(), engine.model().devices.count());
    for (bool waits = engine.plan(); waits; waits = engine.plan(scores)) {
      quantize(engine.features(), gains_, gains_, inputs_.data());
    }
    for (const Poll& planned : engine.polls()) {
      const std::span<const int> sensors = engine.model().devices.sensors_of(planned.device);
      for (double& value : values_) {
        const double luck = random_.uniform();
        value = luck > 0.9 ? std::nan("") : random_.normal() + (luck < 0.02 ? 500 : 0);
      }
      const int delay = random_.below(5) == 0 ? random_.below(kLongestDelay + 2) : 0;
      engine.receive({planned.device, sensors, std::span(values_).first(sensors.size()),
                      engine.slot() - delay});
      ++polls;
    }
  }

  void answer(int slot) {
    for (int c = 0; c < size_of(engine.setup().clients); ++c) {
      // Regular at first and random later, so that learned timing sees both.
      if (slot < kSlots / 2 ? slot % 6 == c : random_.below(6) == 0) {
        const Query& query = engine.setup().clients[c].query;
        engine.note_query(c, slot > 0 ? random_.below(2) : 0);
        total_mse_ += engine.answer(query).mse;
        if (query.is_extreme()) {
          engine.likeliest(query);
        }
      }
    }
  }

  Random random_{3};
  std::array<double, kSensors> values_{};
  std::vector<float> gains_;
  std::vector<std::int8_t> inputs_;
  double total_mse_ = 0;
};

TEST_CASE("the tallies of increases") {
  Site site = small_site();
  site.model.step = 600;
  site.options.tallies = {{.seconds = 3600, .sensors = {0, 2, 3}},
                          {.seconds = 86'400, .sensors = {1}}};
  site.options.zone = {{.since = 0, .seconds = 3600}, {.since = 36'000, .seconds = 7200}};
  Player player(site);
  player.check_no_allocation();
  CHECK(player.engine.state().schedule.tallies[0].answer(2).has_value());
}

TEST_CASE("the counter sees plain and aligned allocations") {
  const std::int64_t start = allocations();
  const std::vector<int> plain(100);
  const std::int64_t after_plain = allocations();
  const Array<float> aligned(100);
  const std::int64_t after_aligned = allocations();
  const Engine engine = small_site().engine();
  const std::int64_t after_engine = allocations();
  CHECK(after_plain - start == 1);
  CHECK(after_aligned - after_plain == 1);
  CHECK(after_engine - after_aligned > 10);
  CHECK(static_cast<const void*>(plain.data()) != aligned.data());  // keeps both from being elided
}

TEST_CASE("every rule") {
  for (const Rule rule : {Rule::kRoundRobin, Rule::kRandom, Rule::kMaxAge, Rule::kGreedy,
                          Rule::kLookahead, Rule::kDeviceNetwork, Rule::kRawNetwork}) {
    CAPTURE(static_cast<int>(rule));
    Site site = small_site();
    site.rule = rule;
    Player(site).check_no_allocation();
  }
}

TEST_CASE("every kind of query, plain and warped, on all quantities and on some") {
  for (const QueryKind kind :
       {QueryKind::kState, QueryKind::kMean, QueryKind::kVariance, QueryKind::kMax, QueryKind::kMin,
        QueryKind::kCount, QueryKind::kQuantile, QueryKind::kCustom}) {
    for (const bool warped : {false, true}) {
      INFO("kind ", static_cast<int>(kind), ", warped ", warped);
      Site site = small_site();
      Query query = small_query(kind);
      if (warped) {
        site.model.warps = {{.origin = -1, .scale = 4}};
        query.members = {0, 2, 3};
      }
      site.clients = {{query, every(6)}};
      Player player(site);
      player.check_no_allocation([&](int slot) {
        if (slot % 100 == 1) {
          player.engine.value_of_information(query, slot % 200 == 1);
        }
      });
    }
  }
}

TEST_CASE("every kind of timing") {
  const Timing chain{.kind = TimingKind::kMarkov,
                     .transition = tabulate(3, 3, [](int i, int j) { return i == j ? 0.5 : 0.25; }),
                     .querying = {0, 0, 1},
                     .start = {1, 0, 0}};
  for (const Timing& timing : {every(7, 3), about_every(4.5), chain, Timing{}}) {
    CAPTURE(static_cast<int>(timing.kind));
    Site site = small_site();
    site.clients[0].timing = timing;
    Player(site).check_no_allocation();
  }
}

TEST_CASE("several polls a slot, at different costs") {
  for (const Rule rule : {Rule::kLookahead, Rule::kDeviceNetwork}) {
    Site site = small_site();
    site.rule = rule;
    site.options.polls_per_slot = 2.5;
    site.options.devices = {{1}, {0.5}, {2}, {1}, {1}};
    Player player(site);
    player.check_no_allocation();
    CHECK(player.polls > 3 * kSlots / 2);
  }
}

TEST_CASE("tolerances that spare some polls") {
  Site site = small_site();
  site.clients[0].tolerance = 2.6;
  site.clients[1].tolerance = 2;
  Player player(site);
  player.check_no_allocation();
  CHECK(player.polls < kSlots);
}

TEST_CASE("hidden states, a daily cycle and every safeguard, at each effort") {
  Site site = small_site();
  site.model = model_with_hidden_states();
  site.options.tuning = {.age_cap = 9,
                         .longest_rest = 8,
                         .decay = 0.5,
                         .outlier_gate = 5,
                         .adaptation = 0.05,
                         .plug_in = 0.5};
  site.options.tuning.age_grace = 2;
  site.options.tuning.least_noise = 0.2;
  Player player(site);
  player.check_no_allocation(
      [&](int slot) { player.engine.set_effort(static_cast<Effort>(slot / 10 % 3)); });
}

TEST_CASE("real devices of several kinds, with a sensor that is disabled and one that is new") {
  for (const Rule rule : {Rule::kLookahead, Rule::kDeviceNetwork}) {
    Site site = small_site();
    site.rule = rule;
    const auto own = [](int i, int j) { return i == j && i < 3 ? 0.9 : 0; };
    const Matrix<double> known = tabulate(kSensors, kSensors, own);
    site.model = plain_model(known, known);
    site.model.devices = Devices({0, 1, 0, 1, 2});
    site.model.warps = {{}, {.origin = -1, .scale = 4}};
    site.model.sensor_kinds = site.model.quantity_kinds = {0, 0, 1, 1, 0};
    site.unknown = {3, 4};
    site.options.sensors = {{}, {}, {}, {}, {.enabled = false}};
    site.options.deployed = true;
    site.options.tuning.outlier_gate = 6;
    site.clients[0].timing.follows_client = true;
    Player(site).check_no_allocation();
  }
}

TEST_CASE("a factor model, with every kind of query and several polls a slot") {
  constexpr int kMany = 70;  // so that not every member is sampled
  for (const Rule rule : {Rule::kLookahead, Rule::kGreedy, Rule::kDeviceNetwork}) {
    Site site{.model = factor_model(kMany), .rule = rule};
    site.options.samples = kTileSamples;
    site.options.polls_per_slot = 6;
    site.options.tuning.outlier_gate = 6;
    for (const QueryKind kind : {QueryKind::kMax, QueryKind::kCount, QueryKind::kState,
                                 QueryKind::kMean, QueryKind::kVariance, QueryKind::kQuantile}) {
      site.clients.push_back({query_of(kind, kMany), every(6, size_of(site.clients)), 1, 1e-3});
    }
    site.clients.push_back({small_query(QueryKind::kCustom), about_every(6)});
    Player(site).check_no_allocation([](int) {}, kSlots / 10);
  }
}

TEST_CASE("learning from nothing, and beside a dense model") {
  for (const bool is_cold : {true, false}) {
    Site site = small_site();
    if (is_cold) {
      site.model = factor_model(kSensors);
      site.unknown = {0, 1, 2, 3, 4};
    }
    site.options.deployed = site.options.balances_clients = true;
    site.learning = LearningOptions{.tuning = {.age_cap = 40, .decay = 0.7, .outlier_gate = 60}};
    Player player(site);
    player.check_no_allocation([](int) {}, std::max(kSlots / 10, 100));
    CHECK(player.engine.learning_status().known_sensors == kSensors);
  }
}

TEST_CASE("many polls a slot, whose scores are kept between the queries") {
  constexpr int kPoints = 100;
  Site site = cold_site(kPoints);
  site.options.polls_per_slot = 6;
  Player player(site);
  player.check_no_allocation([](int) {}, 80);  // the first 50 read the points in turn
  CHECK(player.engine.state().schedule.kept_until > 70);
}

TEST_CASE("promises: ages that fit and ages that do not, and a within under each kind of model") {
  for (const int form : {0, 1, 2}) {
    Site site = small_site();
    if (form > 0) {
      site.model = factor_model(kSensors);
    }
    if (form == 2) {
      site.unknown = {0, 1, 2, 3, 4};
      site.learning = LearningOptions{.tuning = {.age_cap = 40, .decay = 0.7}};
    }
    site.options.deployed = true;
    site.options.polls_per_slot = form == 1 ? 0.5 : 2;
    site.options.sensors = {{.max_age = 3}, {.max_age = 7}, {.max_age = 7}, {}, {}};
    site.options.devices = {{}, {.cost = 2}, {}, {.is_watched = true}, {}};
    site.clients.resize(1);
    site.clients[0] = {small_query(QueryKind::kState), every(2)};
    site.clients[0].query.is_each = true;
    site.clients[0].withins.assign(kSensors, 0.5);
    Player player(site);
    player.check_no_allocation([](int) {}, std::max(kSlots / 10, 100));
    CHECK((player.engine.age_load().stretch > 1) == (form == 1));
  }
}

TEST_CASE("two links and a quota, with costs that are learned") {
  Site site = small_site();
  site.options.deployed = true;
  site.options.polls_per_slot = 0.2;
  site.options.links = {{"bus", 1}, {"host", 0.5}};
  site.options.quotas = {{"cloud", 0.2, 3}};
  site.options.sensors = {{.max_age = 9}, {}, {}, {.max_age = 30}, {}};
  site.options.devices = {{.cost = 0.1},
                          {.cost = 0.1},
                          {.cost = 0.5},
                          {.cost = 0.1, .link = 1, .quota = 0},
                          {.cost = 0.1, .link = 1, .quota = 0, .draw = 2}};
  Player player(site);
  player.check_no_allocation([&](int slot) { player.engine.settle(slot % kSensors, 0.02); },
                             std::max(kSlots / 10, 100));
  CHECK(player.engine.state().schedule.allowance.cost(2) < 0.1);
}

enum MixedSensor : std::uint8_t { kWave, kSticks, kFallsSilent, kCounts, kSwitches };

std::vector<Client> clients_of_every_kind() {
  std::vector<Client> clients;
  const auto add = [&](QueryKind kind) -> Query& {
    clients.push_back({small_query(kind), every(3, size_of(clients) % 3)});
    return clients.back().query;
  };
  for (const QueryKind kind :
       {QueryKind::kMean, QueryKind::kVariance, QueryKind::kMax, QueryKind::kMin, QueryKind::kCount,
        QueryKind::kQuantile, QueryKind::kCustom}) {
    add(kind);
    add(kind).conversions.assign(kSensors, {1.8, 32});
  }
  add(QueryKind::kState);
  add(QueryKind::kState).is_each = true;
  add(QueryKind::kCount).is_chance = true;
  Query& chance = add(QueryKind::kMean);
  chance.is_chance = true;
  chance.high = 40;
  add(QueryKind::kMean).members = {kCounts};
  add(QueryKind::kMean).is_sum = true;
  clients.back().tolerance = 0.5;
  return clients;
}

// A cold site with a point of each nature. In the second half, two of its sensors fail.
class MixedPlayer {
 public:
  static constexpr int kPlayed = 140;

  void play(int slot) {
    engine.hold_answers();
    engine.advance();
    engine.begin_polls(600.0 * slot);
    engine.plan();
    for (int sensor = 0; sensor < kSensors; ++sensor) {
      if (random_.below(5) > 0) {
        receive(sensor, slot > 2 && random_.below(6) == 0 ? slot - 2 : slot);
      }
    }
    answer();
    engine.close_slot();
    engine.learn();
    answer();
    engine.estimate(estimates.data());
  }

  Engine engine = site().engine();
  std::array<double, kSensors> estimates{};
  int answers = 0;
  int late = 0;
  int stuck = 0;
  int silent = 0;

 private:
  static Site site() {
    Site made{.model = factor_model(kSensors),
              .clients = clients_of_every_kind(),
              .unknown = {0, 1, 2, 3, 4},
              .learning = LearningOptions{.tuning = {.decay = 0.7, .outlier_gate = 60}}};
    made.options.samples = kTileSamples;
    made.options.polls_per_slot = 2;
    made.options.deployed = made.options.balances_clients = true;
    made.options.sensors = {
        {}, {.ignores_stuck = true}, {.when_silent = -1}, {.nature = Nature::kCounter}, {}};
    return made;
  }

  double reading(int sensor, int slot) {
    const bool has_failed = slot > kPlayed / 2;
    const double level = 20 + std::sin(slot / 9.0) + 0.1 * random_.normal();
    switch (sensor) {
      case kSticks:
        return has_failed ? 0 : level;
      case kFallsSilent:
        return has_failed ? std::nan("") : level;
      case kCounts:
        return 2 * (slot % 90);
      case kSwitches:
        return slot / 11 % 2;
      default:
        return level;
    }
  }

  void receive(int sensor, int slot) {
    const double value = reading(sensor, slot);
    const Outcome outcome = engine.receive({sensor, {&sensor, 1}, {&value, 1}, slot})[0];
    late += static_cast<int>(outcome == Outcome::kUsed && slot < engine.slot());
    silent += static_cast<int>(outcome == Outcome::kUsed && std::isnan(value));
    stuck += static_cast<int>(outcome == Outcome::kStuck);
  }

  void answer() {
    for (int c = 0; c < size_of(queries_); ++c) {
      if (engine.is_due(c)) {
        const Query& query = queries_[c].query;
        engine.note_query(c);
        const Answer found = engine.answer(query);
        answers += static_cast<int>(found.low <= found.value && found.value <= found.high);
        if (query.is_extreme()) {
          engine.likeliest(query);
        }
      }
    }
  }

  std::vector<Client> queries_ = clients_of_every_kind();
  Random random_{5};
};

TEST_CASE("points of every nature under every kind of query, with a corrector and without") {
  for (const bool is_corrected : {true, false}) {
    CAPTURE(is_corrected);
    MixedPlayer player;
    const auto corrector = std::make_shared<FixedCorrector>(0.5F);
    player.engine.set_corrector(is_corrected ? corrector : nullptr);
    const std::int64_t before = allocations();
    for (int slot = 0; slot < MixedPlayer::kPlayed; ++slot) {
      player.play(slot);
    }
    const std::int64_t made = allocations() - before;
    CHECK(made == 0);
    // The paths were really taken.
    CHECK((corrector->runs > 0) == is_corrected);
    CHECK(player.answers > 5 * MixedPlayer::kPlayed);
    CHECK(player.late > 0);
    CHECK(player.stuck > 0);
    CHECK(player.silent > 0);
    CHECK(player.engine.outlook()[kCounts].nature == Nature::kCounter);
    CHECK(player.engine.outlook()[kSwitches].nature == Nature::kState);
  }
}

TEST_CASE("set_dynamics in every slot") {
  const std::vector<Dynamics> dynamics = changing_dynamics();
  Player player(small_site());
  player.check_no_allocation([&](int slot) {
    const Dynamics& next = dynamics[slot % dynamics.size()];
    player.engine.set_dynamics(next.transition.transposed().read(), next.noise.read());
  });
}

TEST_CASE("a schedule of dynamics") {
  Site site = small_site();
  site.model.dynamics = changing_dynamics();
  Player(site).check_no_allocation();
}

TEST_CASE("stacks of observations, sensor noises and losses") {
  Site site = small_site();
  site.model.devices = Devices({0, 1, 2, 3, 4});
  site.model.observations.clear();
  for (const Dynamics& each : changing_dynamics()) {
    site.model.observations.push_back(each.transition);
  }
  site.model.sensor_noise.resize(3 * kSensors, 9);
  site.model.loss.resize(2 * kSensors, 0.5);
  Player(site).check_no_allocation();
}

TEST_CASE("the accurate value of a chance, for devices of one sensor and of several") {
  for (const QueryKind kind : {QueryKind::kMean, QueryKind::kCount}) {
    for (const bool is_factored : {false, true}) {
      Site site = small_site();
      if (is_factored) {
        site.model = factor_model(kSensors);
      }
      site.model.devices = Devices({0, 1, 0, 1, 2});
      site.model.warps = {{.origin = -1, .scale = is_factored ? 0.0 : 4.0}};
      Query query = small_query(kind);
      query.is_chance = true;
      Player player(site);
      player.check_no_allocation(
          [&](int slot) {
            if (slot > 0) {
              player.engine.value_of_information(query, true);
            }
          },
          20);
    }
  }
}

TEST_CASE("the published scenario at its full size") {
  Player(periodic_site()).check_no_allocation();
}

TEST_SUITE_END();

}  // namespace
}  // namespace edgecore::testing
