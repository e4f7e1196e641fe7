#pragma once

#include "gateway/daemon/admin/reports.h"

// The verbs that change the chain's topology for all nodes.
namespace splaygate::admin {

bool is_topology_verb(const std::string& verb);
// For a node in a chain.
Task<Result<Json>> run_topology_verb(Daemon& daemon, const Json& request);

// A part of `status` and `chain show`. Null without etcd.
Json etcd_report(const Daemon& daemon);

}  // namespace splaygate::admin
