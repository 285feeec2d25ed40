#include "kernels/dispatch.hpp"

#include <cstdlib>
#include <string>

#include "math/input_error.hpp"

#ifdef __arm__
#include <asm/hwcap.h>
#include <sys/auxv.h>
#endif

namespace edgecore {

extern const Kernels kernels_avx512, kernels_avx2, kernels_sse2, kernels_neon, kernels_reference;

std::vector<const Kernels*> available_kernels() {
  std::vector<const Kernels*> found;
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl")) {
    found.push_back(&kernels_avx512);
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    found.push_back(&kernels_avx2);
  }
  found.push_back(&kernels_sse2);
#elif defined(__aarch64__)
  found.push_back(&kernels_neon);
#elif defined(__arm__)
  if ((getauxval(AT_HWCAP) & HWCAP_NEON) != 0 && (getauxval(AT_HWCAP) & HWCAP_VFPv4) != 0) {
    found.push_back(&kernels_neon);
  }
#endif
  found.push_back(&kernels_reference);
  return found;
}

namespace {

const Kernels& select_kernels() {
  const char* setting = std::getenv("EDGECORE_SIMD");
  const std::string wanted = setting == nullptr ? "" : setting;
  std::string names;
  for (const Kernels* candidate : available_kernels()) {
    if (wanted.empty() || wanted == candidate->name) {
      return *candidate;
    }
    names += std::string(" ") + candidate->name;
  }
  throw InputError("EDGECORE_SIMD is '" + wanted + "', but this processor offers:" + names);
}

}  // namespace

const Kernels& kernels() {
  static const Kernels& selected = select_kernels();
  return selected;
}

}  // namespace edgecore
