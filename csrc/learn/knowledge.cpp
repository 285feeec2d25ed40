#include "learn/knowledge.hpp"

#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr double kYear = 365.25 * kDay;
constexpr double kLongestDailyStep = 4 * 3600;

Model first_model(const Model& given) {
  const int sensors = given.sensors();
  const double period = given.step > kLongestDailyStep ? kYear : kDay;
  const int harmonics =
      given.step > 0 ? static_cast<int>(std::min<double>(kHarmonics, period / given.step / 3)) : 0;
  Model model{.sensor_noise = std::vector<double>(sensors),
              .loss = given.loss,
              .baseline = Matrix<double>(1 + 2 * harmonics, sensors),
              .devices = given.devices,
              .warps = std::vector<Warp>(given.warps.size()),
              .sensor_kinds = given.sensor_kinds,
              .quantity_kinds = given.sensor_kinds,
              .unknown = UnknownSensors(sensors),
              .factors = Components().factors(sensors),
              .period = period,
              .step = given.step};
  model.unknown.add_all();
  return model;
}

// A damaged variance or unit would spoil every answer.
void bound(Model& model) {
  Factors& factors = present(model.factors);
  const auto clamp = [](auto&& numbers, double least, double most) {
    for (double& number : numbers) {
      number = std::clamp(number, least, most);
    }
  };
  clamp(factors.noise, 0, 1e6);
  clamp(factors.spread, 0, 1e6);
  clamp(factors.units, 1e-120, 1e40);
  clamp(model.sensor_noise, 0, 1e80);
  for (int c = 0; c < kComponents; ++c) {
    clamp(std::span(factors.own_noise[c], model.sensors()), 0, 1e12);
  }
}

void archive_model(const Archive& archive, Model& model) {
  const Archive sensors = archive.part("sensors");
  const Archive kinds = archive.part("kinds");
  Factors& factors = present(model.factors);
  archive.numbers("shared_noise", factors.noise);
  archive.numbers("shared_spread", factors.spread);
  sensors.columns("loadings", factors.loadings);
  sensors.columns("own_noise", factors.own_noise);
  sensors.numbers("units", factors.units);
  sensors.columns("baseline", model.baseline);
  sensors.numbers("noise", model.sensor_noise);
  kinds.column("origin", model.warps, &Warp::origin);
  kinds.column("scale", model.warps, &Warp::scale);
  kinds.column("floor", model.warps, &Warp::floor);
  kinds.column("ceiling", model.warps, &Warp::ceiling);
  for (Warp& warp : model.warps) {
    warp.set_limits(warp.floor, warp.ceiling);
  }
  if (archive.is_loading()) {
    bound(model);
    factors.prepare();
  }
}

}  // namespace

Knowledge::Knowledge(const Model& site, int history_capacity)
    : model(first_model(site)),
      history(site.sensors(), history_capacity),
      parameters(model),
      resolutions(site.sensors()) {}

void Knowledge::add(int sensor, const PastReading& reading) {
  const double earlier = history.size(sensor) > 0 ? history.at(sensor, 0).value : reading.value;
  if (const double change = std::abs(reading.value - earlier); change > 1e-12 * std::abs(earlier)) {
    resolutions[sensor] = resolutions[sensor] > 0 ? std::min(resolutions[sensor], change) : change;
  }
  // Only a stored model brings a warp or limits. A limit that has been passed is none.
  Warp& warp = model.warps[model.sensor_kinds[sensor]];
  warp.set_limits(reading.value < warp.floor ? Warp{}.floor : warp.floor,
                  reading.value > warp.ceiling ? Warp{}.ceiling : warp.ceiling);
  history.add(sensor, reading);
  // There is most to learn at the start.
  const double young = learning_tuning().young_readings * model.sensors();
  credit += learning_tuning().steps_per_reading *
            (1 + learning_tuning().young_boost * young / (young + ++readings));
}

void Knowledge::archive(const Archive& archive) {
  const Archive sensors = archive.part("sensors");
  const Archive kinds = archive.part("kinds");
  archive_model(archive.part("model"), model);
  history.archive(sensors);
  parameters.archive(archive, sensors, kinds);
  sensors.numbers("smallest_step", resolutions);
  archive.number("readings", readings);
  archive.number("credit", credit);
  archive.number("unpublished_steps", unpublished_steps);
  model.unknown.clear();
  for (int n = 0; n < model.sensors(); ++n) {
    if (!parameters.sensors[n].admitted) {
      model.unknown.add(n);
    }
  }
}

}  // namespace edgecore
