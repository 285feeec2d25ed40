// What a site's clients and promises want of one device.
#pragma once

#include <algorithm>

#include "schedule/setup.hpp"

namespace edgecore {

inline bool has_max_age(const Setup& setup, int device) {
  return std::ranges::any_of(setup.model.devices.sensors_of(device), [&](int n) {
    return setup.options.sensors[n].enabled && setup.options.sensors[n].max_age > 0;
  });
}

// Where the quantities are not the sensors' own readings, any device may be behind one.
inline bool is_asked_about(const Setup& setup, const Query& query, int device) {
  return !setup.options.reads_quantities ||
         std::ranges::any_of(setup.model.devices.sensors_of(device),
                             [&](int n) { return std::ranges::binary_search(query.members, n); });
}

// On a link, a request that no client asks about needs no check of the model but its `max_age`.
inline bool is_left_to_its_max_age(const Setup& setup, int device) {
  return !setup.options.links.empty() && has_max_age(setup, device) &&
         std::ranges::none_of(setup.clients, [&](const Client& client) {
           return is_asked_about(setup, client.query, device);
         });
}

}  // namespace edgecore
