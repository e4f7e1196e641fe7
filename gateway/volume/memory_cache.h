#pragma once

#include <memory>
#include <vector>

#include "base/device.h"
#include "base/extent_set.h"
#include "base/gate.h"
#include "blockcache/cache.h"

namespace splaygate::volume {

// Keeps one volume's blocks in the memory cache. Changes that overlap must not reach it concurrently.
class MemoryCache final : public Stage {
 public:
  struct Counts {
    uint64_t hits = 0;  // reads that needed nothing else
    uint64_t misses = 0;
    uint64_t hit_bytes = 0;  // with the cached parts of misses
    uint64_t shared_fetches = 0;
  };

  MemoryCache(Scheduler& scheduler, blockcache::Cache& cache, Device& next, bool keep_writes);

  bool try_read(Extent range, Gather& out) override;
  Task<Status> read(Extent range, Gather& out) override;
  Task<Status> change(Change change) override;
  void on_stale(Extent range) override;

  const Counts& counts() const { return counts_; }

 private:
  // A read from the next stage. While it is in `current_fetches_`, other reads may share it and its data
  // will be cached. A change that overlaps it takes it out: its data might then be either version.
  struct Fetch : ExtentEntry {
    Fetch(Scheduler& scheduler, Extent range) : ExtentEntry(range), finished(scheduler) {}

    std::weak_ptr<Fetch> self;
    std::optional<Status> status;
    Gather data;
    Signal finished;
  };
  using Fetches = std::vector<std::shared_ptr<Fetch>>;

  struct PendingChange : ExtentEntry {
    using ExtentEntry::ExtentEntry;
    bool stale = false;
  };

  Fetches fetches_for(Extent range, std::span<const blockcache::Cache::Piece> pieces, uint64_t disk_bytes);
  Task<> run_fetch(std::shared_ptr<Fetch> fetch);
  Task<Status> collect(Extent hole, const Fetches& fetches, Gather& out);
  void spoil_fetches(Extent range);
  blockcache::VolumeId volume_for_storing();

  Scheduler& scheduler_;
  blockcache::Cache& cache_;
  blockcache::VolumeId volume_;
  bool keep_writes_;
  Counts counts_;
  ExtentSet<Fetch> current_fetches_;
  ExtentSet<PendingChange> pending_changes_;
  Gate fetching_;
};

}  // namespace splaygate::volume
