#pragma once

#include <cstdint>

namespace edgecore::testing {

// How often this thread has called operator new, in any of its forms.
std::int64_t allocations();

}  // namespace edgecore::testing
