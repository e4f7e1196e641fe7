#pragma once

#include "gateway/config/settings.h"

namespace splaygate::config {

// What counts on this node, with the defaults filled in, as a file that loads to the same settings. Secrets,
// and the chain's key file, are given as HIDDEN.
std::string describe(const Settings& settings);

}  // namespace splaygate::config
