find_sources(splayctl_sources splayctl)
add_executable(splayctl ${splayctl_sources})
target_link_libraries(splayctl PRIVATE gateway CLI11::CLI11 nlohmann_json::nlohmann_json)
# Its speed does not matter, and its libraries are slow to optimise.
target_compile_options(splayctl PRIVATE -O0)
add_dependencies(programs splayctl)

find_sources(rig_sources rig)
add_library(rig STATIC ${rig_sources})
target_link_libraries(rig PUBLIC gateway Threads::Threads PRIVATE nlohmann_json::nlohmann_json)

add_executable(splaydelay splaydelay.cc)
target_link_libraries(splaydelay PRIVATE rig)
add_dependencies(programs splaydelay)

if(SPLAYGATE_TESTS AND NOT SPLAYGATE_SANITIZE)
  find_sources(benchmark_sources benchmarks)
  # A large chain is measured in the simulation that the tests check.
  find_package(GTest REQUIRED)
  add_executable(splaybench ${benchmark_sources} ${PROJECT_SOURCE_DIR}/tests/chain/world.cc
                            ${PROJECT_SOURCE_DIR}/tests/chain/enterprise.cc)
  target_link_libraries(splaybench PRIVATE rig simulator GTest::gtest)
  add_dependencies(splaybench splaygate splayctl splaylayout)
endif()
add_subdirectory(splaylayout)
add_subdirectory(splaysim)

include(${PROJECT_SOURCE_DIR}/cmake/install.cmake)
