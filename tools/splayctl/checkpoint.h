#pragma once

#include "tools/splayctl/verbs.h"

namespace splaygate::ctl {

// Runs the call's command while its volumes' origins are current and still. Throws std::runtime_error unless
// they were so throughout, and the command has succeeded.
Json take_checkpoint(const Call& call);

}  // namespace splaygate::ctl
