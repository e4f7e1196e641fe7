#pragma once

#include "gateway/daemon/admin/reports.h"

namespace splaygate::admin {

// Those that begin with "job".
Task<Result<Json>> run_job_verb(Daemon& daemon, const Json& request);

}  // namespace splaygate::admin
