#pragma once

#include <cstdint>

namespace edgecore {

enum class Nature : std::uint8_t {
  kUntold,   // as a setting: the readings are to tell
  kLevel,    // it may take any value
  kCounter,  // it only rises, until it is reset
  kState,    // it has a few values: a switch, a code, a setting or a constant
};

}  // namespace edgecore
