find_package(ZLIB REQUIRED)

find_sources(splaysim_test_sources ${CMAKE_CURRENT_SOURCE_DIR})
add_executable(splaysim_tests ${splaysim_test_sources})
target_link_libraries(splaysim_tests PRIVATE test_support simulator ZLIB::ZLIB)
target_precompile_headers(splaysim_tests REUSE_FROM test_support)
gtest_discover_tests(splaysim_tests DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 240)
