#pragma once

#include <cstdint>

namespace edgecore {

// A reading, and what the trusted model made of it beforehand.
struct JudgedReading {
  int sensor = 0;
  int kind = 0;
  std::int64_t slot = 0;
  double value = 0;
  double expected = 0;
  double surprise = 0;  // the squared standardised innovation
};

}  // namespace edgecore
