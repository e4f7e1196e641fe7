#pragma once

#include "base/block/changes.h"
#include "blockcache/journal/volume_log.h"

namespace splaygate::journal {

inline constexpr uint64_t kMaxCallBytes = 4 * kMiB;
inline constexpr size_t kMaxCallChanges = 1024;

// The next records to destage, as pieces that do not overlap.
struct Batch {
  Sequence end = 0;
  std::vector<std::vector<DirtyRun>> groups;  // each in the order of its offsets
  RangeMap covered;
  // Some of its records overlap. A replay may cut the batch elsewhere, and send what this one left out.
  bool trimmed = false;
  uint64_t data_bytes = 0;
  std::vector<Grant> memory;
};

// One call's worth, from the oldest dirty record on and before `limit`. A group is an epoch, or a part of
// one.
Batch plan_ordered(const Records& records, Sequence limit, size_t max_epochs, uint64_t max_bytes,
                   Account& memory);

// Several calls' worth, a group for each. It leaves out what other records before `limit` overwrite.
Batch plan_merged(const Records& records, Sequence limit, uint64_t max_bytes, Account& memory);

// At most one group: the records of a kind without data from `first` on, as far as no other overwrites them.
Batch plan_ahead(const Records& records, Entry::Kind kind, Sequence first, Sequence limit);

// Reads the data of each group, and joins adjacent writes. Fails as load() does.
Task<Status> load_batch(VolumeLog& log, const Batch& batch, Time deadline, std::vector<Epoch>& out);

}  // namespace splaygate::journal
