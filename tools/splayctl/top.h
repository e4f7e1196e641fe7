#pragma once

#include "tools/splayctl/verbs.h"

namespace splaygate::ctl {

// Fills a terminal, or else prints one view or one line of JSON for each interval. Only at the start is a
// missing daemon an error.
int run_top(const Call& call);

}  // namespace splaygate::ctl
