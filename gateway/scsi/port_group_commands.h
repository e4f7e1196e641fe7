#pragma once

#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

// REPORT TARGET PORT GROUPS, for a unit that has them.
void run_report_port_groups(const Execution& execution);

// Whether a port that is not active takes the command (SPC-4, 5.15.2.4.4).
bool runs_on_standby(const Cdb& cdb);

}  // namespace splaygate::scsi
