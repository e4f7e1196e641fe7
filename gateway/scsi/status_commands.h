#pragma once

#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

void run_test_unit_ready(const Execution& execution);
void run_request_sense(const Execution& execution);
void run_report_luns(const Execution& execution);
void run_read_capacity10(const Execution& execution);
void run_read_capacity16(const Execution& execution);
void run_get_lba_status(const Execution& execution);

}  // namespace splaygate::scsi
