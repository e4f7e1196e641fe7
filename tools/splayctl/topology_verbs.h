#pragma once

#include "tools/splayctl/verbs.h"

namespace splaygate::ctl {

// The verbs of the group `chain` that change the topology in etcd.
std::vector<Verb> topology_verbs();

// For `status` and `chain show`. Empty without etcd.
std::string etcd_lines(const Json& report);

}  // namespace splaygate::ctl
