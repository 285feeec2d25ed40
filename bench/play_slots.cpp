// Plays slots for count_instructions.py, which traces this program under qemu-user.
// Usage: play_slots default|dqn|lookahead SLOTS
#include <cstdio>
#include <string>
#include <vector>

#include "schedule/features.hpp"
#include "simulation/world.hpp"
#include "tests/sites.hpp"

// The trace names the function that each instruction is in, so calls of these mark the stages.
// Each stores its own number, or the compiler would merge them.
extern "C" {
volatile int stage;
[[gnu::noinline]] void mark_predict() { stage = 1; }
[[gnu::noinline]] void mark_choose() { stage = 2; }
[[gnu::noinline]] void mark_update() { stage = 3; }
[[gnu::noinline]] void mark_answer() { stage = 4; }
[[gnu::noinline]] void mark_idle() { stage = 5; }
[[gnu::noinline]] void mark_learn() { stage = 6; }
}

namespace edgecore {
namespace {

void answer_clients(const testing::Site& site, Engine& engine) {
  mark_answer();
  for (const Client& client : site.clients) {
    if (client.timing.wait_from(engine.slot(), client.timing.first) == 0) {
      engine.answer(client.query);
    }
  }
  mark_idle();
}

// The network is not counted, so it writes its outputs only once.
class IdleCorrector final : public Corrector {
 public:
  void run(std::span<const float> features, std::span<float> outputs) override {
    if (fixed_.runs == 0) {
      fixed_.run(features, outputs);
    }
  }

 private:
  testing::FixedCorrector fixed_{0.3F};
};

void play_default(int slots) {
  constexpr int kPoints = 20;
  const testing::Site site = testing::cold_site(kPoints);
  Engine engine = site.engine();
  engine.set_corrector(std::make_shared<IdleCorrector>());
  const World world(testing::Site{.model = site.model}.setup(), nullptr, 0);
  Episode episode = world.begin(0, slots);
  for (int slot = 0; slot < slots; ++slot) {
    world.advance(episode);
    mark_predict();
    engine.advance();
    mark_choose();
    engine.plan();
    mark_idle();
    const int sensor = engine.polls().front().device;
    const double reading = world.reading(episode, sensor);
    mark_update();
    engine.observe(sensor, reading);
    answer_clients(site, engine);
    mark_learn();
    engine.learn();
    mark_idle();
  }
}

void play_periodic(Rule rule, int slots) {
  testing::Site site = testing::periodic_site();
  site.rule = rule;
  Engine engine = site.engine();
  const World world(site.setup(), nullptr, 0);
  Episode episode = world.begin(0, slots);
  const std::vector<float> gains(engine.features().size() / engine.model().sensors(), 1.0F);
  std::vector<std::int8_t> inputs(engine.features().size());
  const std::vector<std::int8_t> scores(
      engine.model().sensors());  // ties: the planner settles them

  for (int slot = 0; slot < slots; ++slot) {
    world.advance(episode);
    mark_predict();
    engine.advance();
    mark_choose();
    int sensor = engine.choose();
    if (sensor == kNeedsScores) {
      quantize(engine.features(), gains, gains, inputs.data());
      sensor = engine.choose(std::span(scores));
    }
    mark_idle();
    const double reading = world.reading(episode, sensor);
    mark_update();
    engine.observe(sensor, reading);
    answer_clients(site, engine);
  }
}

}  // namespace
}  // namespace edgecore

int main(int count, char** arguments) {
  if (count != 3) {
    std::fputs("usage: play_slots default|dqn|lookahead SLOTS\n", stderr);
    return 2;
  }
  const std::string engine = arguments[1];
  const int slots = std::stoi(arguments[2]);
  if (engine == "default") {
    edgecore::play_default(slots);
  } else {
    edgecore::play_periodic(
        engine == "dqn" ? edgecore::Rule::kDeviceNetwork : edgecore::Rule::kLookahead, slots);
  }
  std::puts(edgecore::kernels().name);
}
