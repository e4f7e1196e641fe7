#pragma once

#include "base/result.h"
#include "blockcache/journal/scanner.h"

namespace splaygate::journal {

// Reads one volume's dirty data from a journal that is not in use. It writes nothing there, and needs no
// state file.
class Reader : Immovable {
 public:
  Reader(Scheduler& scheduler, Log& log, LocalDevice& medium)
      : scheduler_(scheduler), store_(scheduler, log, &medium) {}

  // It comes before all else.
  Task<std::optional<Failure>> open(std::string volume);

  // Its size is 0 in a journal of version 1.
  const DiskInfo& disk() const { return stream_.binding.disk; }
  const RangeMap& dirty() const { return found_.records.dirty(); }
  // Why those may not be the newest writes, or nothing.
  std::string flaw() const;
  // The change that leaves what a dirty piece holds.
  Task<Result<WriteOp>> read(DirtyRun piece);

 private:
  Scheduler& scheduler_;
  RecordStore store_;
  uint64_t journal_ = 0;
  Stream stream_;
  Recovered found_;
};

}  // namespace splaygate::journal
