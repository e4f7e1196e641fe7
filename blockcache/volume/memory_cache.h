#pragma once

#include <variant>

#include "blockcache/expiry/expiry.h"
#include "blockcache/volume/caching.h"
#include "blockcache/volume/read_through.h"

namespace splaygate::blockcache {

// Keeps the blocks of a volume that no other node knows of. Changes that overlap must not reach it
// concurrently.
class MemoryCache final : public Stage, public Caching, private Expiry::Holder {
 public:
  MemoryCache(Scheduler& scheduler, Cache& cache, PrefetchQueue& prefetches, Device& next, Keeps keeps,
              Expiry::Parts parts = nullptr);

  bool try_read(ReadRequest request, SliceList& out) override;
  Task<Status> read(ReadRequest request, SliceList& out) override;
  Task<Status> change(WriteOp change) override;
  void on_stale(Extent range) override;

  Keeps keeps() const override { return keeps_; }
  void set_keeps(Keeps keeps) override;
  VolumeId cache_volume() const override { return volume_; }
  const Counts& counts() const override { return counts_; }
  void prefetch(Extent range, const std::shared_ptr<PrefetchHandle>& prefetch_handle) override;
  bool is_prefetching(Extent range) override { return reads_.is_prefetching(range); }
  Task<Status> load(Extent range) override;

  // After the cache has been given the volume's disk cache, and whenever they change.
  void set_rules(const Consistency& consistency, const Usefulness& usefulness);
  const Expiry& expiry() const { return expiry_; }
  const Refresher& refresher() const { return reads_.refresher(); }

  // Gives up queued prefetches, and ends with the fetches that have been sent.
  Task<> stop();

 private:
  using Reads = ReadThrough<std::monostate>;

  struct PendingChange : ExtentEntry {
    using ExtentEntry::ExtentEntry;
    bool stale = false;
  };

  void on_expired(Extent range) override;
  bool is_worth_checking(Extent range, Duration unfetched) override;
  void take_from_disk(Extent range, const SliceList& read, bool is_crowded);
  Task<> fetch(Reads::FetchPtr fetch);
  Task<> take_in(const Reads::Fetch& fetch);

  Cache& cache_;
  Keeps keeps_;
  Counts counts_;
  Baseline baseline_;
  ExtentSet<PendingChange> pending_changes_;
  Reads::Fetcher fetcher_;
  Usefulness usefulness_;
  size_t disk_cache_reads_ = 0;  // in flight
  uint64_t crowded_reads_ = 0;
  bool has_rules_ = false;
  Expiry expiry_;
  Reads reads_;
  VolumeId volume_ = reads_.volume();
};

}  // namespace splaygate::blockcache
