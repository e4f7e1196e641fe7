#pragma once

#include "gateway/config/key.h"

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
// By default a pipe has time for somebody to type a passphrase.
Settings load_file(const std::string& path, Duration patience_with_pipes = std::chrono::hours(24));
Settings load_flags(const Flags& flags);

// What counts on this node, with the defaults filled in, as a file that loads to the same settings. Secrets,
// and the chain's key file, are given as HIDDEN.
std::string describe(const Settings& settings);

// The keys at the top of the file, and those of `cache`.
const Keys<Settings>& node_keys();
const Keys<Settings>& cache_keys();

}  // namespace splaygate::config
