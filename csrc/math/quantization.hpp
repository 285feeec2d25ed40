// Between real numbers and a network's int8 ones.
#pragma once

#include <cstdint>
#include <span>

namespace edgecore {

// A level stands for (level − zero) · step.
struct Quantization {
  float step = 1;
  float zero = 0;
};

// To the nearest level that there is. The values must be finite, and stored as the kernels need.
void quantize(std::span<const float> values, Quantization scaling, std::int8_t* levels);
void dequantize(std::span<const std::int8_t> levels, Quantization scaling, float* values);

}  // namespace edgecore
