#include "math/quantization.hpp"

#include <algorithm>

#include "kernels/dispatch.hpp"

namespace edgecore {

void quantize(std::span<const float> values, Quantization scaling, std::int8_t* levels) {
  kernels().round_to_levels(values.data(), static_cast<int>(values.size()), 1 / scaling.step,
                            scaling.zero, levels);
}

void dequantize(std::span<const std::int8_t> levels, Quantization scaling, float* values) {
  std::ranges::transform(levels, values, [=](std::int8_t level) {
    return (static_cast<float>(level) - scaling.zero) * scaling.step;
  });
}

}  // namespace edgecore
