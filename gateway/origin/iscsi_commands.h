#pragma once

#include "base/device.h"
#include "gateway/origin/iscsi_link.h"
#include "gateway/scsi/parameter_data.h"

namespace splaygate::origin {

IscsiLink::Request read_request(const DiskInfo& disk, uint64_t offset, MutableBytes into);
IscsiLink::Request flush_request();
IscsiLink::Request ping_request();

// The command for a change, with the memory that it refers to.
class ChangeRequest : Immovable {
 public:
  ChangeRequest(const DiskInfo& disk, const Change& change);

  const IscsiLink::Request& get() const { return request_; }

 private:
  Slice data_;
  IscsiLink::Request request_;
};

// What an origin's answer calls for.
enum class Verdict {
  kFinal,
  kRetry,      // it is busy, or has news that does not concern us
  kReconnect,  // the link is lost, or the disk may have changed or lost its cache
};

Verdict verdict_on(const IscsiLink::Answer& answer);
Status status_of(const IscsiLink::Request& request, const IscsiLink::Answer& answer);

}  // namespace splaygate::origin
