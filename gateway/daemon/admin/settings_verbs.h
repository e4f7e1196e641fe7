#pragma once

#include "gateway/daemon/admin/reports.h"

// The verbs that change the node's settings.
namespace splaygate::admin {

Task<Result<Json>> run_reload(Daemon& daemon);
Task<Result<Json>> resize_cache(Daemon& daemon, const Json& request);
Result<Json> set_cache_policy(Daemon& daemon, const Json& request);

}  // namespace splaygate::admin
