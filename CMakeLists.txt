cmake_minimum_required(VERSION 3.21)
project(edgecore LANGUAGES CXX)

option(EDGECORE_TESTS "Build the C++ tests" OFF)
option(EDGECORE_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
cmake_host_system_information(RESULT megabytes QUERY TOTAL_PHYSICAL_MEMORY)
if(megabytes LESS 3000)
  set(is_small_machine ON)
endif()
option(EDGECORE_SMALL_MEMORY "Compile several times more slowly, in 350 MB" ${is_small_machine})

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
# The kernels are unrolled by hand, so -O3 would only slow the build.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")

add_compile_options(-Wall -Wextra -Wno-missing-field-initializers -Wno-psabi -fno-math-errno
                    -fno-trapping-math)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND EDGECORE_SMALL_MEMORY)
  # GCC frees its garbage sooner, so that each file compiles on a Pi with 512 MB.
  add_compile_options(--param=ggc-min-expand=5 --param=ggc-min-heapsize=196608
                      -ftrack-macro-expansion=0)
endif()
if(EDGECORE_SANITIZE)
  # -O1 builds in a fraction of the time, and -g1 is enough for line numbers in a report.
  set(CMAKE_CXX_FLAGS_RELEASE "-O1 -g1")
  add_compile_options(-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
                      -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

find_package(Threads REQUIRED)
file(GLOB core_sources CONFIGURE_DEPENDS csrc/*/*.cpp)
list(FILTER core_sources EXCLUDE REGEX "csrc/(kernels|python|tests)/[^/]*$")
add_library(edgecore_core STATIC ${core_sources} csrc/kernels/dispatch.cpp
                                 csrc/kernels/reference.cpp)
target_include_directories(edgecore_core PUBLIC csrc)
target_link_libraries(edgecore_core PUBLIC Threads::Threads)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND SKBUILD)
  # At -O2, GCC would leave the plain loops over all sensors scalar.
  target_compile_options(edgecore_core PRIVATE -ftree-vectorize -fvect-cost-model=dynamic
                                               --param=vect-max-version-for-alias-checks=32)
endif()

# Only these objects get instruction-set flags. dispatch.cpp picks among them at run time.
function(add_kernels name)
  add_library(kernels_${name} OBJECT csrc/kernels/vector.cpp)
  target_include_directories(kernels_${name} PRIVATE csrc)
  target_compile_definitions(kernels_${name} PRIVATE EDGECORE_INSTRUCTION_SET=${name})
  target_compile_options(kernels_${name} PRIVATE -ffp-contract=fast -ffinite-math-only
                                                 -fno-signed-zeros ${ARGN})
  if(EDGECORE_SANITIZE)
    # Checking the scope and address of every local would keep the unrolled loops' variables out of
    # registers, and take minutes to build. Each load and store is still checked.
    target_compile_options(kernels_${name} PRIVATE -fno-sanitize-address-use-after-scope
                                                   -fno-sanitize=null,object-size,pointer-overflow)
  endif()
  target_sources(edgecore_core PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

# The compiler knows the target. The kernel does not: a Pi often runs 32-bit programs on 64 bits.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" TARGET_X86_64)
check_cxx_symbol_exists(__aarch64__ "" TARGET_AARCH64)
check_cxx_symbol_exists(__arm__ "" TARGET_ARM32)
if(TARGET_X86_64)
  add_kernels(avx512 -mavx512f -mavx512dq -mavx512vl -mfma)
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(sse2)
elseif(TARGET_AARCH64)
  add_kernels(neon)
elseif(TARGET_ARM32)
  # 32-bit NEON flushes denormals, so GCC uses it only when told that this is fine.
  add_kernels(neon -march=armv7-a -mfpu=neon-vfpv4 -funsafe-math-optimizations)
endif()

if(SKBUILD OR EDGECORE_BINDINGS)
  set(PYBIND11_FINDPYTHON ON)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB binding_sources CONFIGURE_DEPENDS csrc/python/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  target_link_libraries(_core PRIVATE edgecore_core)
  if(EDGECORE_SMALL_MEMORY AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # The bindings are nearest to that limit, and for aarch64 GCC needs about 30 MB more.
    set(expansion $<IF:$<BOOL:${TARGET_AARCH64}>,1,2>)
    target_compile_options(_core PRIVATE --param=ggc-min-expand=${expansion}
                                         --param=ggc-min-heapsize=163840)
  endif()
  install(TARGETS _core DESTINATION edgecore)
endif()

if(EDGECORE_TESTS)
  enable_testing()
  add_subdirectory(csrc/tests)
endif()

if(EDGECORE_PEAK)
  add_executable(kernel_peak bench/kernel_peak.cpp)
  target_compile_options(kernel_peak PRIVATE -ffp-contract=fast)
  target_link_libraries(kernel_peak PRIVATE edgecore_core)
endif()
