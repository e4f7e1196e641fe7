#pragma once

#include "base/device.h"
#include "gateway/origin/iscsi_link.h"
#include "gateway/origin/iscsi_probe.h"
#include "gateway/scsi/parameter_data.h"

namespace splaygate::origin {

IscsiLink::Request read_request(const DiskInfo& disk, uint64_t offset, MutableBytes into);
IscsiLink::Request flush_request();
IscsiLink::Request ping_request();
IscsiLink::Request verify_request(const DiskInfo& disk, Extent range);

using AllocationData = std::array<uint8_t, scsi::lba_status::Data::kSize>;
IscsiLink::Request allocation_request(const DiskInfo& disk, uint64_t offset, AllocationData& into);
// An answer that makes no sense counts as mapped.
Allocation allocation_from(const AllocationData& data, const DiskInfo& disk, Extent range);

// The command for a change, with the memory that it refers to.
class ChangeRequest : Immovable {
 public:
  ChangeRequest(const RemoteDisk& remote, const Change& change);

  const IscsiLink::Request& get() const { return request_; }

 private:
  Slice data_;
  IscsiLink::Request request_;
};

// What an origin's answer calls for.
enum class Verdict {
  kFinal,
  kRetry,  // its queue is full, or it has news that does not concern us
  kBusy,
  kReconnect,  // the link is lost, or the disk may have changed or lost its cache
};

Verdict verdict_on(const IscsiLink::Answer& answer);
Status status_of(const IscsiLink::Request& request, const IscsiLink::Answer& answer);

}  // namespace splaygate::origin
