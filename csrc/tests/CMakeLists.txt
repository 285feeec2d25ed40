# doctest is one header (Debian: doctest-dev), so a cross build can use the host's copy.
find_path(DOCTEST_FOLDER doctest.h PATH_SUFFIXES doctest REQUIRED)

file(GLOB test_sources CONFIGURE_DEPENDS *.cpp)
add_executable(core_tests ${test_sources})
target_include_directories(core_tests SYSTEM PRIVATE ${DOCTEST_FOLDER})
target_compile_definitions(core_tests PRIVATE DOCTEST_CONFIG_SUPER_FAST_ASSERTS)
target_link_libraries(core_tests PRIVATE edgecore_core)
if(CMAKE_CROSSCOMPILING)
  target_compile_definitions(core_tests PRIVATE EDGECORE_EMULATED)
endif()
# doctest's runner takes long to optimise and instrument, and gains nothing by either.
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS "-O0;-fno-sanitize=all")

foreach(suite kernels allocation engine batch learn points)
  add_test(NAME ${suite} COMMAND core_tests --test-suite=${suite})
  set_tests_properties(${suite} PROPERTIES FAIL_REGULAR_EXPRESSION "test cases: +0 ")
endforeach()

add_executable(play_slots EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/bench/play_slots.cpp)
target_link_libraries(play_slots PRIVATE edgecore_core)
