find_package(GTest REQUIRED)

# The time to build test code matters more than its speed.
add_compile_options($<$<CONFIG:Release>:-Og>)

add_compile_definitions(SPLAYGATE_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

find_sources(support_sources support)
add_library(test_support STATIC ${support_sources})
target_link_libraries(test_support PUBLIC base GTest::gtest)
target_precompile_headers(test_support PRIVATE <gtest/gtest.h> <fmt/core.h> <boost/intrusive/list.hpp>
                                               <boost/intrusive/set.hpp> <filesystem> <random>)

# Migration drops blocks when it falls behind, so these need the processors to themselves.
set(alone ChainCapacity.ThreeNodesHoldMore*)

# One program for the tests in a folder.
function(add_test_folder folder)
  find_sources(sources ${folder})
  add_executable(${folder}_tests ${sources})
  target_link_libraries(${folder}_tests PRIVATE test_support ${ARGN})
  target_precompile_headers(${folder}_tests REUSE_FROM test_support)
  # Each seed of a simulation frees all its memory, and to get that back from the kernel takes long.
  set(environment)
  if(folder MATCHES "^(chain|journal|stack)$")
    set(environment ENVIRONMENT GLIBC_TUNABLES=glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=1073741824)
  endif()
  # tools/check-upgrade runs those.
  gtest_discover_tests(${folder}_tests DISCOVERY_MODE PRE_TEST TEST_FILTER -Upgrade*:${alone}
                       PROPERTIES TIMEOUT 240 ${environment})
endfunction()

include(GoogleTest)
add_test_folder(admin rig nlohmann_json::nlohmann_json)
add_dependencies(admin_tests programs)
add_test_folder(base base)
add_test_folder(blockcache blockcache)
add_test_folder(chain chain)
add_test_folder(gateway rig OpenSSL::SSL)
add_test_folder(journal blockcache)
add_test_folder(layout layout_server rig PkgConfig::iscsi)
target_sources(layout_tests PRIVATE system/initiator.cc)
set_target_properties(layout_tests PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
add_dependencies(layout_tests programs)
add_test_folder(tier blockcache)
add_test_folder(stack gateway)
target_sources(stack_tests PRIVATE chain/broken_rule.cc chain/random_chain.cc chain/world.cc)
add_test_folder(system rig OpenSSL::Crypto PkgConfig::iscsi)
add_dependencies(system_tests programs)
gtest_discover_tests(system_tests DISCOVERY_MODE PRE_TEST TEST_FILTER ${alone} PROPERTIES TIMEOUT 240 RUN_SERIAL ON)
add_subdirectory(splaysim)

# The build runs the same check on each layer. Here the lowest is given a file of the highest.
add_test(NAME Layers.AnIncludeFromAHigherLayerIsRefused
  COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DFILES=${PROJECT_SOURCE_DIR}/gateway/daemon/daemon.h
          -DALLOWED=base -DSTAMP=unused -P ${PROJECT_SOURCE_DIR}/cmake/check_includes.cmake)
set_tests_properties(Layers.AnIncludeFromAHigherLayerIsRefused PROPERTIES PASS_REGULAR_EXPRESSION "includes[ \n]+gateway/")
