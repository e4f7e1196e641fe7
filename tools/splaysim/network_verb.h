#pragma once

#include <optional>
#include <string>

#include "tools/splaysim/experiment.h"

namespace splaygate::sim {

// The arguments of `splaysim network`, as typed.
struct NetworkArguments {
  std::optional<std::string> nodes{};
  std::optional<std::string> zipf{};
  std::optional<std::string> cache{};
  std::optional<std::string> placement{};
  std::optional<std::string> seed{};
  std::optional<std::string> svg{};
  bool json = false;
};

// Writes the chart, if one is asked for, and returns what is to be printed. Throws BadInput.
std::string run_network(const NetworkArguments& arguments, const Experiment& defaults = {});

}  // namespace splaygate::sim
