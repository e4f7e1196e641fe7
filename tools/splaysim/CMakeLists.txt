find_package(ZLIB REQUIRED)

find_sources(simulator_sources ${CMAKE_CURRENT_SOURCE_DIR})
list(FILTER simulator_sources EXCLUDE REGEX "/main\\.cc$")
add_library(simulator STATIC ${simulator_sources})
target_link_libraries(simulator PUBLIC chain PRIVATE nlohmann_json::nlohmann_json ZLIB::ZLIB)

add_executable(splaysim main.cc)
target_link_libraries(splaysim PRIVATE simulator CLI11::CLI11)
# It only reads the arguments, and CLI11 is slow to optimise.
target_compile_options(splaysim PRIVATE -O0)
add_dependencies(programs splaysim)
