#pragma once

#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

void run_inquiry(const Execution& execution);

// Whether a designation descriptor, with its header, is the unit's NAA name.
bool designates(Bytes descriptor, const LogicalUnit& unit);

}  // namespace splaygate::scsi
