#pragma once

#include <cstdint>

#include "points/nature.hpp"

namespace edgecore {

// A reading, and what the trusted model made of it beforehand.
struct JudgedReading {
  int sensor = 0;
  int kind = 0;
  std::int64_t slot = 0;
  double value = 0;
  double expected = 0;
  double surprise = 0;  // the squared standardised innovation
  Nature nature = Nature::kLevel;
  bool is_familiar = false;  // it lies within all that the sensor has read
  double drop = 0;           // of a counter, below its last reading
};

}  // namespace edgecore
