// The one source of the SIMD kernels. CMake builds it once for each EDGECORE_INSTRUCTION_SET.
#include "kernels/table.hpp"
#include "kernels/vector_learning.hpp"
#include "kernels/vector_matrix.hpp"
#include "kernels/vector_samples.hpp"

namespace edgecore {

EDGECORE_KERNELS(EDGECORE_INSTRUCTION_SET);

}  // namespace edgecore
