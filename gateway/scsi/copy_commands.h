#pragma once

#include "gateway/scsi/execution.h"

// EXTENDED COPY (LID1) between the LUNs of one target, and RECEIVE COPY RESULTS (SPC-4, 6.4).
namespace splaygate::scsi {

Task<> run_extended_copy(const Execution& execution);
void run_copy_status(const Execution& execution);
void run_copy_parameters(const Execution& execution);

}  // namespace splaygate::scsi
