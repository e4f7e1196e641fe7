#pragma once

#include "tools/splayctl/client.h"

namespace splaygate::ctl {

// A verb's result as tables for people.
std::string render_status(const Json& status);
std::string render_stats(const Json& stats);

}  // namespace splaygate::ctl
