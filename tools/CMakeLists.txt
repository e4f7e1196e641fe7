find_sources(splayctl_sources splayctl)
add_executable(splayctl ${splayctl_sources})
target_link_libraries(splayctl PRIVATE gateway CLI11::CLI11 nlohmann_json::nlohmann_json)
add_subdirectory(splaysim)
