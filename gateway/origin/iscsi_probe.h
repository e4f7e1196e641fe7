#pragma once

#include "base/device.h"
#include "base/result.h"
#include "gateway/origin/iscsi_link.h"

namespace splaygate::origin {

// An origin's disk, and what commands to it must respect.
struct RemoteDisk {
  DiskInfo info;
  bool honours_fua = false;
  bool zeroes_by_unmapping = false;  // WRITE SAME may have the UNMAP bit
  uint64_t max_fill_bytes = 32 * kMiB;
  uint64_t max_transfer_bytes = kMaxTransferBytes;
  uint64_t max_discard_bytes = kMaxDiscardBytes;
};

// Asks the LUN behind a logged-in link what it is, in two round trips.
Task<Result<RemoteDisk>> probe_lun(Scheduler& scheduler, IscsiLink& link, std::string fallback_name,
                                   Time deadline);

}  // namespace splaygate::origin
