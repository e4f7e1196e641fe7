#pragma once

#include "gateway/scsi/execution.h"

// The commands that depend on what the disk holds.
namespace splaygate::scsi {

inline constexpr uint8_t kMaxCompareAndWriteSectors = 255;

Task<> run_verify(const Execution& execution);
Task<> run_write_and_verify(const Execution& execution);
Task<> run_compare_and_write(const Execution& execution);
Task<> run_or_write(const Execution& execution);

}  // namespace splaygate::scsi
