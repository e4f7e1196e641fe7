#pragma once

#include <map>

#include "base/block/retry_deadline.h"
#include "base/range_set.h"
#include "blockcache/expiry/refresher.h"
#include "blockcache/volume/fetch_table.h"
#include "blockcache/volume/upstream.h"
#include "blockcache/volume/write_mode.h"

namespace splaygate::blockcache {

// Names a write wherever it passes. A home accepts a node's writes only with the last token that it gave to
// it.
struct WriteId {
  bool operator<(const WriteId& other) const {
    return std::tie(fencing_token, number) < std::tie(other.fencing_token, other.number);
  }

  uint64_t fencing_token = 0;  // 0 for no write
  uint64_t number = 0;
};

// One volume's blocks in this node's memory and disk tier, over an Upstream. Every read and change takes this
// path, with or without a chain. Changes that overlap must not reach it concurrently.
//
// Copies in a range that is doubted are kept and not served, until the upstream has revalidated them.
class CachedVolume final : public Device {
 public:
  struct Options {
    CacheMode mode{};
    Duration timeout = std::chrono::seconds(60);
    Usefulness usefulness{};
  };
  // Of this node's initiators' reads.
  struct Counts {
    uint64_t hits = 0;  // those that needed nothing but memory
    uint64_t misses = 0;
    uint64_t hit_bytes = 0;  // with the cached parts of misses
    uint64_t shared_fetches = 0;
  };

  // A write that is on its way through this node. Its data is stored when word of it comes back. That comes
  // in the origin's order, so the data can never replace a later write's.
  class PassingWrite : splaygate::Immovable {
   public:
    PassingWrite(CachedVolume& volume, WriteId id, const WriteOp& change, Admission admission)
        : volume_(volume),
          change_(change),
          admission_(admission),
          entry_(volume.passing_.emplace(id, this)) {}
    ~PassingWrite() { volume_.passing_.erase(entry_); }

   private:
    friend class CachedVolume;

    CachedVolume& volume_;
    const WriteOp& change_;
    Admission admission_;
    std::multimap<WriteId, PassingWrite*>::iterator entry_;
  };

  CachedVolume(Scheduler& scheduler, Cache& cache, PrefetchQueue& queue, const Options& options);
  // Before any other call. It outlives the volume's last operation.
  void set_upstream(Upstream& upstream) { upstream_ = &upstream; }
  // A mode that keeps no reads drops all that it has.
  void set_options(const Options& options);
  // Before the first read, or with one that is empty. What it has restored is dropped unless `is_valid`.
  void use_disk_cache(DiskCache& disk_cache, bool is_valid);
  // Stores with the disk tier's blocks what they are valid for.
  void set_validity(const ValidityToken& token) const;

  const DiskInfo* disk() const override { return upstream_->may_export() ? upstream_->disk() : nullptr; }
  bool try_read(ReadRequest request, SliceList& out) override;
  Task<Status> read(ReadRequest request, SliceList& out) override;
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override { return upstream_->flush(); }
  bool is_local(Extent range, bool to_write) override {
    return !to_write && upstream_->allows_hits() && has_locally(range);
  }
  Task<Status> allocation(Extent range, Allocation& out) override;
  Task<Status> verify(Extent range) override { return upstream_->verify(range); }
  Time last_progress() const override { return upstream_->last_progress(); }

  // As the upstream's. Then no restart serves what the epochs have replaced.
  Task<Status> destage(std::vector<Epoch> epochs);

  // Gives the disk tier what only memory has of `range`.
  Task<> save_to_disk(Extent range);
  bool is_pinned() const { return disk_cache() != nullptr && disk_cache()->is_pinned(); }

  // How `range` begins, as allocation() says. A run that is not mapped reads as zeroes, and is followed as a
  // fetch is: it stays current until it changes. Null if it is mapped, or if that cannot be had,
  // and then `run` is empty.
  Task<FetchPtr> find_hole(Extent range, Allocation& run);

  // A read for the cache's sake, which counts as neither hit nor miss.
  Task<Status> load(Extent range, IoClass io_class = IoClass::kDemand);
  // Queues fetches for what is neither cached nor under way. It may do nothing.
  void prefetch(Extent range, const std::shared_ptr<PrefetchHandle>& prefetch_handle);
  bool may_prefetch(Extent range) const;
  // The same by a route of the caller's.
  void prefetch(Miss miss);

  // The rest is for the upstream, and for other nodes' requests. This one needs a disk that holds the range.
  Task<FetchTable::Assembled> read_through(const Miss& miss, SliceList& out);
  // Whether memory and the disk tier have all of it between them, and none is doubted.
  bool has_locally(Extent range);
  // Where the first of its copies begins, doubted or not, or else its end.
  uint64_t next_held(Extent range);

  // The copies of `range` may be outdated, and may not.
  void doubt(Extent range);
  // What is left of them is current.
  void clear_doubt(Extent range) { doubts_->remove(range); }
  bool is_doubted(Extent range) const { return doubts_->overlaps(range); }
  // It clears the doubts that it finds to have no copies.
  bool has_doubted_copies(Extent range);
  const RangeSet& doubts() const { return *doubts_; }
  void drop_doubted(Extent range);
  // With use_disk_cache(), where no stage guards that: doubts then outlast a restart.
  void keep_doubts_on_disk();
  // Stores its data for as long as it is current.
  Task<> keep(const Fetch& fetch, Admission admission);
  // The range has changed, by `cause` if the origin now holds that write's data.
  void invalidate(Extent range, WriteId cause = {});
  // The part of that which leaves fetches alone.
  void replace_copies(Extent range, WriteId cause);
  // Just before it is invalidated by another's change: the useful copies are fetched again afterwards.
  std::vector<Extent> useful_parts(Extent range);
  void refetch(const std::vector<Extent>& parts);
  // Whether a useful copy of `range` is here, when none was fetched for `unfetched`.
  bool has_useful_copy(Extent range, Duration unfetched) {
    return refresher_.has_useful_copy(range, options_.usefulness, unfetched);
  }
  // Before anything of that disk is looked for or stored. Yields the upstream's disk.
  const DiskInfo* follow_disk();

  using Device::report_disk_changed;

  Scheduler& scheduler() const { return scheduler_; }
  Cache& cache() const { return cache_; }
  PrefetchQueue& queue() const { return queue_; }
  VolumeId id() const { return id_; }
  DiskCache* disk_cache() const { return cache_.disk_cache_of(id_); }
  Upstream& upstream() const { return *upstream_; }
  FetchTable& fetches() { return fetches_; }
  const Options& options() const { return options_; }
  const Counts& counts() const { return counts_; }
  const Refresher& refresher() const { return refresher_; }

 private:
  Task<Status> read_chunks(ReadRequest request, SliceList& out, Counts& counts);
  Task<Status> read_chunk(ReadRequest request, RetryDeadline deadline, SliceList& out, Counts& counts);
  bool is_only_for_the_disk(Extent range);
  Task<bool> read_from_disk(const Miss& miss, SliceList& out);
  Task<Status> read_uncached(const Miss& miss, SliceList& out);
  Task<> carry_out(Fetch& fetch);
  bool may_answer_first(const Fetch& fetch) const;
  void keep_hole(Extent range);
  Task<> put_on_disk(const Fetch& fetch, Bytes data);
  void store(uint64_t offset, Bytes data, Admission admission);

  Scheduler& scheduler_;
  Cache& cache_;
  VolumeId id_;
  Upstream* upstream_ = nullptr;
  std::shared_ptr<RangeSet> doubts_ = std::make_shared<RangeSet>();
  bool keeps_doubts_on_disk_ = false;
  Counts counts_;
  Options options_;
  PrefetchQueue& queue_;
  Refresher refresher_;
  std::multimap<WriteId, PassingWrite*> passing_;
  size_t disk_reads_ = 0;  // in flight
  uint64_t crowded_reads_ = 0;
  FetchTable fetches_;
};

}  // namespace splaygate::blockcache
