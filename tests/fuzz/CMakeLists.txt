find_package(GTest REQUIRED)

# Here `gateway` has only the layers that take outside input, since instrumented code is slow to build.
target_sources(gateway PRIVATE ${PROJECT_SOURCE_DIR}/gateway/peer/greeting.cc)
target_link_libraries(gateway PUBLIC chain GTest::gtest)

add_custom_target(fuzzers)
foreach(name cdb login pdu peer)
  add_executable(${name}_fuzzer ${name}/fuzzer.cc)
  target_link_libraries(${name}_fuzzer PRIVATE gateway -fsanitize=fuzzer)
  add_dependencies(fuzzers ${name}_fuzzer)
endforeach()
