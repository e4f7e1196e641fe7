#pragma once

#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

// Both the 6-byte and the 10-byte form.
void run_mode_sense(const Execution& execution);
Task<> run_mode_select(const Execution& execution);

}  // namespace splaygate::scsi
