#pragma once

#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

void run_test_unit_ready(const Execution& execution);
void run_request_sense(const Execution& execution);
void run_report_luns(const Execution& execution);
void run_read_capacity10(const Execution& execution);
void run_read_capacity16(const Execution& execution);
void run_read_defect_data(const Execution& execution);
Task<> run_start_stop_unit(const Execution& execution);

}  // namespace splaygate::scsi
