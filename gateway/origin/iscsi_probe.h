#pragma once

#include "base/block/device.h"
#include "base/result.h"
#include "gateway/origin/iscsi_link.h"

namespace splaygate::origin {

// An origin's disk, and what commands to it must respect.
struct RemoteDisk {
  DiskInfo info;
  bool honours_fua = false;
  bool has_write_cache = true;       // or does not say
  bool zeroes_by_unmapping = false;  // WRITE SAME may have the UNMAP bit
  uint64_t max_fill_bytes = 32 * kMiB;
  uint64_t max_transfer_bytes = kMaxTransferBytes;
  uint64_t max_discard_bytes = kMaxDiscardBytes;
};

TargetLun target_lun_of(const IscsiUrl& url);

// Asks the LUN behind a logged-in link what it is, for as long as that link lasts.
class LunProbe : Immovable {
 public:
  LunProbe(Scheduler& scheduler, IscsiLink& link, const IscsiUrl& url);
  ~LunProbe();

  // Before any other command, which it has the link address to the LUN. It takes two round trips.
  Task<Result<RemoteDisk>> ask_first(Time deadline);

  // After that, beside other commands, in one round trip. Targets change a LUN's size and write protection
  // without a word, and unless `everything` is asked for, little else is. It loses the link where an answer
  // calls for that.
  Task<Result<RemoteDisk>> ask_again(bool everything);

 private:
  struct Queries;

  Task<> address_lun(Time deadline);
  Result<RemoteDisk> describe() const;

  Scheduler& scheduler_;
  IscsiLink& link_;
  const IscsiUrl& url_;
  std::unique_ptr<Queries> queries_;  // with their latest answers
};

}  // namespace splaygate::origin
