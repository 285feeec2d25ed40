// Chooses the kernels that this processor can run.
#pragma once

#include <vector>

#include "kernels/kernels.hpp"

namespace edgecore {

// Fastest first. The last is the plain reference, which the others are tested against.
std::vector<const Kernels*> available_kernels();

// The fastest available set, or the one that EDGECORE_SIMD names.
const Kernels& kernels();

}  // namespace edgecore
