#pragma once

#include "tools/splayctl/client.h"

namespace splaygate::ctl {

// A daemon's answers at one time.
struct Sample {  // NOLINT(bugprone-exception-escape): it takes a null Json for one that can throw
  Json status;
  Json stats;
  Json chain;  // null without one
};

// Throws std::runtime_error, and soon if the daemon hangs.
Sample take_sample(const std::string& socket_path);

// What `top` shows. If the daemon has restarted in between, the interval begins with its start.
Json rates_between(const Sample& before, const Sample& after);

}  // namespace splaygate::ctl
