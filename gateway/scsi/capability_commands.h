#pragma once

#include "gateway/scsi/execution.h"

// The commands that ask what else there is.
namespace splaygate::scsi {

void run_report_opcodes(const Execution& execution);
void run_report_functions(const Execution& execution);

}  // namespace splaygate::scsi
