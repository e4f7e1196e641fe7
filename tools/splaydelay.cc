// Makes a long link on loopback, for trying a chain out. Prints the port to connect to, and runs until
// killed.

#include <fmt/core.h>

#include <span>

#include "base/text.h"
#include "tools/rig/relay.h"

int main(int argc, char** argv) try {
  using namespace splaygate;
  const std::span<char*> arguments(argv, static_cast<size_t>(argc));
  const bool is_whole = argc == 3 || argc == 4;
  const uint64_t port = parse_number(is_whole ? arguments[1] : "").value_or(0);
  const Result<Duration> round_trip = parse_duration(is_whole ? arguments[2] : "");
  const std::optional<uint64_t> megabits = parse_number(argc == 4 ? arguments[3] : "0");
  if (port == 0 || port > UINT16_MAX || !round_trip || !megabits) {
    fmt::print(stderr, "usage: splaydelay PORT ROUND_TRIP [MBIT_PER_SECOND]\n");
    return 2;
  }
  const uint64_t rate = rig::mbit(static_cast<double>(*megabits));
  const rig::Relay relay(static_cast<uint16_t>(port), *round_trip,
                         std::make_shared<rig::Modem>(rig::Modem::Rates{rate, rate}));
  fmt::print("{}\n", relay.port());
  if (std::fflush(stdout) == 0) pause();
  return 1;
} catch (const std::exception& error) {
  fmt::print(stderr, "splaydelay: {}\n", error.what());
  return 1;
}
