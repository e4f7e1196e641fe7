#pragma once

#include <variant>

#include "blockcache/caching.h"
#include "blockcache/read_through.h"

namespace splaygate::volume {

// Keeps the blocks of a volume that no other node knows of. Changes that overlap must not reach it
// concurrently.
class MemoryCache final : public Stage, public blockcache::Caching {
 public:
  MemoryCache(Scheduler& scheduler, blockcache::Cache& cache, blockcache::PrefetchQueue& prefetches,
              Device& next, Keeps keeps);

  bool try_read(Reading reading, Gather& out) override;
  Task<Status> read(Reading reading, Gather& out) override;
  Task<Status> change(Change change) override;
  void on_stale(Extent range) override;

  Keeps keeps() const override { return keeps_; }
  void set_keeps(Keeps keeps) override;
  blockcache::VolumeId cache_volume() const override { return volume_; }
  const Counts& counts() const override { return counts_; }
  void prefetch(Extent range, const std::shared_ptr<blockcache::Urgency>& urgency) override;
  bool is_prefetching(Extent range) override { return reads_.is_prefetching(range); }
  Task<Status> load(Extent range) override;

  // Gives up queued prefetches, and ends with the fetches that have been sent.
  Task<> stop();

 private:
  using Reads = blockcache::ReadThrough<std::monostate>;

  struct PendingChange : ExtentEntry {
    using ExtentEntry::ExtentEntry;
    bool stale = false;
  };

  Task<> fetch(Reads::FetchPtr fetch);
  Task<> take_in(const Reads::Fetch& fetch);

  blockcache::Cache& cache_;
  Keeps keeps_;
  Counts counts_;
  blockcache::Baseline baseline_;
  ExtentSet<PendingChange> pending_changes_;
  Reads::Fetcher fetcher_;
  Reads reads_;
  blockcache::VolumeId volume_ = reads_.volume();
};

}  // namespace splaygate::volume
