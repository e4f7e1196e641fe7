#pragma once

#include "base/task.h"
#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

// Answers `command` if it is a plain, valid read that the device has at hand.
[[nodiscard]] bool try_read(const Command& command, uint64_t initiator, Device& device, const DiskInfo& disk,
                            Reply& reply);

bool is_local_transfer(const Cdb& cdb, Device& device, const DiskInfo& disk);
void anticipate_reads(std::span<const Cdb> cdbs, Device& device, const DiskInfo& disk);

Task<> run_read(const Execution& execution);
Task<> run_write(const Execution& execution);
Task<> run_synchronize_cache(const Execution& execution);
Task<> run_pre_fetch(const Execution& execution);

}  // namespace splaygate::scsi
