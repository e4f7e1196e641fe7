#pragma once

#include "base/block/changes.h"
#include "blockcache/journal/volume_log.h"

namespace splaygate::journal {

inline constexpr uint64_t kMaxCallBytes = 4 * kMiB;
inline constexpr size_t kMaxCallChanges = 1024;
// A batch whose epochs overlap has only writes, and at most this much of them. That bounds the search for how
// far it got, if its answer is lost.
inline constexpr uint64_t kMaxRewritingBytes = kMiB;

struct BatchLimits {
  uint64_t bytes = 0;  // more than any one record has
  size_t epochs = 0;
  uint64_t freed_bytes = 0;    // by discards
  bool zeroing_frees = false;  // on this disk, so it is as quick
};

// The next records to destage. The pieces of a group do not overlap.
struct Batch {
  Sequence end = 0;
  std::vector<std::vector<DirtyRun>> groups;  // each in the order of its offsets
  RangeMap covered;
  // Some of its records overlap. A replay may cut the batch elsewhere, and send what this one left out.
  bool trimmed = false;
  // A record overlaps another, and is not of the last epoch or the other is not. So to send the batch again
  // from its start may put old data next to a later epoch's.
  bool rewrites = false;
  uint64_t data_bytes = 0;
  uint64_t freed_bytes = 0;
  std::vector<Grant> memory;
};

// One call's worth, from the oldest dirty record on and before `limit`. A group is an epoch, or a part of
// one.
Batch plan_ordered(const Records& records, Sequence limit, const BatchLimits& limits, Account& memory);

// Several calls' worth, a group for each. It leaves out what other records before `limit` overwrite.
Batch plan_merged(const Records& records, Sequence limit, const BatchLimits& limits, Account& memory);

// At most one group: the records of a kind without data from `first` on, as far as no other overwrites them.
Batch plan_ahead(const Records& records, Entry::Kind kind, Sequence first, Sequence limit);

// One group: the first of `pieces`, which are of writes and do not overlap, and as many more as fit.
Batch plan_pieces(const Records& records, std::span<const DirtyRun> pieces, const BatchLimits& limits,
                  Account& memory);
// The end of the longest batch that rewrites, from the oldest dirty record on.
Sequence end_of_rewriting(const Records& records);

// Reads the data of each group, and joins adjacent writes. Fails as load() does.
Task<Status> load_batch(VolumeLog& log, const Batch& batch, Time deadline, std::vector<Epoch>& out);
// The same for the records from `first` to `end`, each as it is.
Task<Status> load_records(VolumeLog& log, Sequence first, Sequence end, Time deadline,
                          std::vector<LoadedRecord>& out);

}  // namespace splaygate::journal
