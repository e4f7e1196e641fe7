#pragma once

#include "gateway/scsi/execution.h"

// The commands for long ranges and thin disks.
namespace splaygate::scsi {

inline constexpr uint32_t kMaxUnmapDescriptors = 256;
inline constexpr uint64_t kMaxWriteSameBytes = 16 * kMiB;

Task<> run_unmap(const Execution& execution);
Task<> run_write_same(const Execution& execution);
Task<> run_get_lba_status(const Execution& execution);

}  // namespace splaygate::scsi
