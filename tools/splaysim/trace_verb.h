#pragma once

#include <optional>
#include <string>

namespace splaygate::sim {

// The arguments of `splaysim trace`, as typed.
struct TraceArguments {
  std::string file;
  std::optional<std::string> memory{};
  std::optional<std::string> policy{};
  std::optional<std::string> prefetch{};
  std::optional<std::string> prefetch_budget{};
  std::optional<std::string> rtt{};
  std::optional<std::string> bandwidth{};
  std::optional<std::string> svg{};
  bool json = false;
};

// Writes the chart, if one is asked for, and returns what is to be printed. Throws BadInput.
std::string run_trace(const TraceArguments& arguments, bool show_progress);

}  // namespace splaygate::sim
