#pragma once

#include "gateway/config/settings.h"

namespace splaygate::config {

// What stands for a file when one volume is served.
struct Flags {
  std::string origin;
  std::string listen;
  std::string memory;
  std::string admin_socket;
  std::vector<std::string> allow;
};

// Both throw Error, and connect to nothing. They block, and may run on any thread.
Settings load_file(const std::string& path);
Settings load_flags(const Flags& flags);

}  // namespace splaygate::config
