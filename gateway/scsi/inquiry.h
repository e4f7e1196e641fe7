#pragma once

#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

void run_inquiry(const Execution& execution);

// What initiators know a volume by: equal wherever it has this name and origin disk, and unlike the origin's.
DiskIdentity lun_identity(const std::string& volume, const DiskInfo& disk);

}  // namespace splaygate::scsi
