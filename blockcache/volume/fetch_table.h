#pragma once

#include <functional>

#include "base/gate.h"
#include "blockcache/volume/fetch.h"
#include "blockcache/volume/read_plan.h"

namespace splaygate::blockcache {

// The fetches of one volume that are under way. A read takes what memory has, shares those, and starts others
// for the rest.
class FetchTable : Immovable {
 public:
  using Fetches = RecycledVector<FetchPtr>;
  // Carries a fetch out, and finishes it.
  using Fetcher = std::function<Task<>(Fetch&)>;

  struct Assembled {
    Status status = Status::kOk;
    uint64_t hit_bytes = 0;
    Fetches started;
    Fetches shared;
  };

  FetchTable(Scheduler& scheduler, Cache& cache, PrefetchQueue& queue, VolumeId volume, Fetcher fetcher)
      : scheduler_(scheduler),
        cache_(cache),
        queue_(queue),
        volume_(volume),
        fetcher_(std::move(fetcher)),
        gate_(scheduler) {}

  // Counts no access.
  Task<Assembled> read(const Miss& miss, uint64_t disk_bytes, SliceList& out);
  void prefetch(const Miss& miss, uint64_t disk_bytes);
  // A fetch that nobody reads: for data that travels some other way, to learn whether it stays current.
  FetchPtr watch(Extent range);

  bool any_overlaps(Extent range) { return current_.any_overlaps(range); }
  bool is_prefetching(Extent range) {
    return current_.any_overlaps(range,
                                 [](const Fetch& fetch) { return fetch.miss.prefetch_handle != nullptr; });
  }
  // Whether a read of `range` might join a fetch that has to wait for another node.
  bool is_fetching(Extent range) {
    return current_.any_overlaps(range, [](const Fetch& fetch) { return fetch.shareable && !fetch.status; });
  }

  void invalidate_in_flight(Extent range);
  // For good. A prefetch can wait in the queue, here or at another node, for as long as the link is idle, and
  // so would its readers.
  void give_up_prefetching();
  Task<> drained() { return gate_.drained(); }

 private:
  struct Planned {
    Extent range;
    bool on_disk = false;
  };

  RecycledVector<Planned> plan(const Miss& miss, const Pieces& pieces, uint64_t disk_bytes, Fetches& shared);
  FetchPtr make_fetch(Extent range, Miss miss);
  FetchPtr start(Planned planned, const Miss& miss);
  Task<> run(FetchPtr fetch);
  Task<> hurry_once_wanted(const Fetches& shared, std::shared_ptr<PrefetchHandle> prefetch_handle);
  void hurry(Fetch& prefetch);
  Task<Status> collect(Extent hole, const Miss& miss, Assembled& assembled, SliceList& out);

  Scheduler& scheduler_;
  Cache& cache_;
  PrefetchQueue& queue_;
  VolumeId volume_;
  Fetcher fetcher_;
  ExtentSet<Fetch> current_;
  LinkedList<Fetch> prefetches_;  // current or not
  Extent given_up_;  // misses in it are a prefetch's own, and no reason to hold the next one back
  bool prefetching_ = true;
  Gate gate_;
};

}  // namespace splaygate::blockcache
