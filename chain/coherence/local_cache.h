#pragma once

#include "blockcache/volume/read_through.h"
#include "chain/coherence/context.h"
#include "chain/protocol/range_filter.h"

namespace splaygate::chain {

// What a fetch learnt on its way.
struct Provenance {
  Name source;  // empty for the origin
  ChangeVersion version;
  bool registered = true;
  HopSet keepers = 0;
  bool counts_access = false;  // for its read, which has ended by the time that it is stored
};

using Reads = blockcache::ReadThrough<Provenance>;

// How a node holds a block.
struct Admission {
  enum class Kind { kNothing, kSpare, kFull, kPrefetched };

  static Admission spare_for(const Name& node);

  Kind kind = Kind::kNothing;
  blockcache::ClientId client{};
};

// This node's blocks of one volume, and all data that is on its way to or from them.
class LocalCache : Immovable {
 public:
  // A write that is on its way through this node. If its own invalidation comes, its data is stored then.
  // Invalidations come in the origin's order, so that data can never replace a later write's.
  class PassingWrite : Immovable {
   public:
    PassingWrite(LocalCache& local_cache, WriteId id, const WriteOp& change, Admission admission);
    ~PassingWrite() { local_cache_.passing_.erase(entry_); }

   private:
    friend class LocalCache;

    LocalCache& local_cache_;
    const WriteOp& change_;
    Admission admission_;
    std::multimap<WriteId, PassingWrite*>::iterator entry_;
  };

  explicit LocalCache(const Context& context)
      : context_(context), reads_(context.scheduler, context.cache, context.prefetches) {}

  blockcache::VolumeId id() const { return id_; }
  Reads& reads() { return reads_; }
  const Reads& reads() const { return reads_; }
  const RangeFilter& held() const { return held_; }
  // Of copies that an earlier run left.
  void note_held(Extent range) { held_.add(range); }

  // Stores a fetch's data, unless it has crossed an invalidation.
  void store(const Reads::Fetch& fetch, Admission admission, const DiskInfo* disk);
  // Of a fetch that is current.
  void store_part(uint64_t offset, Bytes data, Admission admission, const DiskInfo* disk);
  void invalidate(Extent range, WriteId cause = {});
  // Nothing that is on its way now will be stored.
  void distrust_all_in_flight();

 private:
  const Context& context_;
  std::multimap<WriteId, PassingWrite*> passing_;
  RangeFilter held_;
  Reads reads_;
  blockcache::VolumeId id_ = reads_.volume();
};

}  // namespace splaygate::chain
