#pragma once

#include "gateway/scsi/execution.h"

// RESERVE and RELEASE (SPC-2), and PERSISTENT RESERVE IN and OUT (SPC-4).
namespace splaygate::scsi {

Task<> run_reserve(const Execution& execution);
void run_release(const Execution& execution);
void run_reserve_in(const Execution& execution);
Task<> run_reserve_out(const Execution& execution);

}  // namespace splaygate::scsi
