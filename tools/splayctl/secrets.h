#pragma once

// The verbs that make keys and certificates. They need no daemon, write keys for this user only, and throw
// std::runtime_error.

#include "tools/splayctl/verbs.h"

namespace splaygate::ctl {

std::vector<Verb> secret_verbs();

}  // namespace splaygate::ctl
