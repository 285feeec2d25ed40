#pragma once

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace edgecore {

// Treats denormal numbers as zero while it lives. Decaying correlations end up as denormals, which
// make x86 arithmetic about a hundred times slower.
class FlushDenormals {
#ifdef __x86_64__
 public:
  FlushDenormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | kFlushBits); }
  ~FlushDenormals() { _mm_setcsr(saved_); }
  FlushDenormals(const FlushDenormals&) = delete;
  FlushDenormals& operator=(const FlushDenormals&) = delete;

 private:
  static constexpr unsigned kFlushBits = 0x8040;  // flush-to-zero and denormals-are-zero
  unsigned saved_;
#endif
};

}  // namespace edgecore
