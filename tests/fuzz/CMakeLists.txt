find_package(GTest REQUIRED)

# Only the layers that take outside input, since instrumented code is slow to build.
set(gateway ${PROJECT_SOURCE_DIR}/gateway)
find_sources(fuzzed_sources ${gateway}/io ${gateway}/iscsi ${gateway}/scsi)
list(FILTER fuzzed_sources EXCLUDE REGEX "/stderr_log\\.cc$")
add_library(fuzzed STATIC ${fuzzed_sources} ${gateway}/peer/greeting.cc ${gateway}/volume/identity.cc)
target_link_libraries(fuzzed PUBLIC chain GTest::gtest OpenSSL::Crypto PkgConfig::isal PkgConfig::uring)

add_custom_target(fuzzers)
foreach(name cdb login pdu peer)
  add_executable(${name}_fuzzer ${name}/fuzzer.cc)
  target_link_libraries(${name}_fuzzer PRIVATE fuzzed -fsanitize=fuzzer)
  add_dependencies(fuzzers ${name}_fuzzer)
endforeach()
