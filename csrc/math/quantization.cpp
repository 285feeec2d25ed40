#include "math/quantization.hpp"

#include <algorithm>

namespace edgecore {

void quantize(std::span<const float> values, Quantization scaling, std::int8_t* levels) {
  const float gain = 1 / scaling.step;
  const float bias = scaling.zero + 128.5F;
  std::ranges::transform(values, levels, [=](float value) {
    const float level = std::min(std::max(value * gain + bias, 0.0F), 255.0F);
    return static_cast<std::int8_t>(static_cast<int>(level) - 128);
  });
}

void dequantize(std::span<const std::int8_t> levels, Quantization scaling, float* values) {
  std::ranges::transform(levels, values, [=](std::int8_t level) {
    return (static_cast<float>(level) - scaling.zero) * scaling.step;
  });
}

}  // namespace edgecore
