#include "schedule/setup.hpp"

#include "learn/components.hpp"
#include "math/input_error.hpp"

namespace edgecore {

void Setup::validate() const {
  model.validate();
  for (const Client& client : clients) {
    edgecore::validate(client.query, model.quantities());
    client.timing.validate();
    require(client.withins.empty() ||
                (client.query.is_each && size_of(client.withins) == model.quantities()),
            "only `each` has withins, and then one for each quantity");
    require(client.withins.empty() || !options.reads_quantities ||
                model.quantities() == model.sensors(),
            "the quantities cannot be the sensors' readings");
  }
  require(size_of(options.sensors) == model.sensors() &&
              size_of(options.devices) == model.devices.count(),
          "each sensor and each device needs its options");
  require(std::ranges::min(options.devices, {}, &DeviceOptions::cost).cost > 0,
          "a poll's cost must be above 0");
  for (const DeviceOptions& device : options.devices) {
    require(is_index(device.link, options.first_quota()) && device.draw > 0 &&
                (device.quota == kNoQuota || is_index(device.quota, size_of(options.quotas))),
            "a device's link or quota is out of range");
  }
  require(std::ranges::all_of(options.links, [](const auto& link) { return link.share > 0; }) &&
              std::ranges::all_of(options.quotas,
                                  [](const auto& each) { return each.rate > 0 && each.most >= 0; }),
          "a link's share and a quota's rate must be above 0");
  for (const TallyOptions& tally : options.tallies) {
    require(
        tally.seconds >= 1 && model.step > 0 && !options.zone.empty() &&
            std::ranges::all_of(tally.sensors, [&](int n) { return is_index(n, model.sensors()); }),
        "an increase needs a period, a slot's length, a time zone and the model's sensors");
  }
  require(!learning || model.quantities() == model.sensors(),
          "to learn, the quantities must be the sensors' readings");
  if (learning && learning->head_start) {
    const Model& fitted = *learning->head_start;
    fitted.validate();
    require(Components().are_those_of(fitted) && fitted.sensor_kinds == model.sensor_kinds &&
                fitted.warps.size() == model.warps.size(),
            "the head start is not a learned model of these sensors");
  }
  require(options.samples > 0 && options.polls_per_slot > 0 && options.round_slots >= 1 &&
              options.confidence > 0 && options.confidence < 1,
          "samples, polls_per_slot, round_slots or confidence is out of range");
}

}  // namespace edgecore
