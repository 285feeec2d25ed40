// What the network's action values are trained on.
#include "python/arrays.hpp"
#include "simulation/batch.hpp"
#include "simulation/poll_trials.hpp"

namespace edgecore {
namespace {

// For each trial: its features at each stage; and its plain worths, price and savings.
py::tuple try_polls(PollTrials& trials, Batch& batch, const Input<int>& points) {
  std::vector<PollTrial> found;
  batch.visit(0, [&](Engine& engine) {
    found = trials.run(engine, batch.world(), batch.episode(0), batch.slots() - batch.slots_done(),
                       std::span(points.data(), points.size()));
  });
  constexpr int kStages = PollTrial::kStages;
  py::array_t<float> features({size_of(found), kStages, kPointFeatures});
  py::array_t<double> sizes({size_of(found), kStages + 2});
  for (int i = 0; i < size_of(found); ++i) {
    for (int stage = 0; stage < kStages; ++stage) {
      std::ranges::copy(found[i].features[stage], features.mutable_data(i, stage));
    }
    std::ranges::copy(std::array{found[i].price, found[i].saving},
                      std::ranges::copy(found[i].plain_worths, sizes.mutable_data(i)).out);
  }
  return py::make_tuple(features, sizes);
}

}  // namespace

void bind_poll_trials_run(const py::object& type) {
  py::class_<PollTrials>(type).def("run", &try_polls);
}

}  // namespace edgecore
