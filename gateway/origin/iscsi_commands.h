#pragma once

#include "base/block/device.h"
#include "gateway/origin/iscsi_answer.h"
#include "gateway/origin/iscsi_probe.h"
#include "gateway/scsi/parameter_data.h"

namespace splaygate::origin {

IscsiRequest read_request(const DiskInfo& disk, uint64_t offset, MutableBytes into);
IscsiRequest change_request(const RemoteDisk& remote, const WriteOp& change);
IscsiRequest flush_request();
IscsiRequest ping_request();
IscsiRequest verify_request(const DiskInfo& disk, Extent range);

using AllocationData = std::array<uint8_t, scsi::lba_status::Data::kSize>;
IscsiRequest allocation_request(const DiskInfo& disk, uint64_t offset, AllocationData& into);
// An answer that makes no sense counts as mapped.
Allocation allocation_from(const AllocationData& data, const DiskInfo& disk, Extent range);

}  // namespace splaygate::origin
