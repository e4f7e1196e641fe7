#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "base/block/device.h"
#include "base/extent_set.h"
#include "base/gate.h"
#include "blockcache/expiry/refresher.h"
#include "blockcache/prefetch/prefetch_queue.h"
#include "blockcache/volume/read_plan.h"

namespace splaygate::blockcache {

// Reads one volume through the cache: takes what is there, shares fetches that are under way, and starts
// others for the rest. Where a fetch goes, and whether its data is kept, is up to the caller's Fetcher, which
// can leave a `Note` on it.
template <class Note>
class ReadThrough : Immovable {
 public:
  struct Fetch : ExtentEntry, Linked {
    Fetch(Scheduler& scheduler, Extent range) : ExtentEntry(range), finished(scheduler) {}

    // False once a change has overlapped it. Its data might be either version, and must not be kept.
    bool current() const { return ExtentEntry::is_linked(); }
    void unlink() { ExtentEntry::unlink(); }
    bool is_predicted() const { return prefetch_handle && !prefetch_handle->is_refresh; }
    // Lets its readers go on. The fetcher may still keep the data later, if it is current then.
    void finish(Status outcome) {
      status = outcome;
      finished.notify();
    }

    // For one whose way a change could pass unseen. Readers that had joined it fetch for themselves.
    void stop_sharing() {
      shareable = false;
      finished.notify();
    }

    std::weak_ptr<Fetch> self;
    std::shared_ptr<PrefetchHandle> prefetch_handle;  // null for demand
    bool on_disk = false;  // the disk tier had all of it, so the fetcher is to try read_from_disk() first
    bool sent = false;
    bool shareable = true;
    bool joined = false;  // by a read other than the one that started it
    std::optional<Status> status;
    SliceList data;
    Baseline* baseline = nullptr;  // of its source, if that is known
    Note note{};
    Signal finished;
  };
  using FetchPtr = std::shared_ptr<Fetch>;
  using Fetches = RecycledVector<FetchPtr>;
  // Must finish the fetch.
  using Fetcher = std::function<Task<>(FetchPtr)>;

  struct Outcome {
    Status status = Status::kOk;
    uint64_t hit_bytes = 0;
    Fetches started;
    Fetches shared;
  };

  ReadThrough(Scheduler& scheduler, Cache& cache, PrefetchQueue& queue)
      : scheduler_(scheduler),
        cache_(cache),
        queue_(queue),
        volume_(cache.add_volume()),
        refresher_(scheduler, cache, queue, volume_),
        gate_(scheduler) {}

  VolumeId volume() const { return volume_; }
  Refresher& refresher() { return refresher_; }
  const Refresher& refresher() const { return refresher_; }

  // Before anything of that disk is looked for or stored.
  void use_disk(const DiskInfo& disk) {
    cache_.set_sector_bytes(volume_, disk.sector_bytes);
    if (DiskCache* disk_cache = cache_.disk_cache_of(volume_)) disk_cache->use_disk(disk);
  }

  // Fills the fetch's data from the disk tier, or yields false.
  Task<bool> read_from_disk(Fetch& fetch) {
    return cache_.disk_cache_of(volume_)->read(fetch.extent(), fetch.data);
  }

  // Whether a read may try the disk tier by itself, with no fetch. What that yields is as current as the tier
  // is, and so may be stored if that is done at once.
  bool is_only_for_the_disk(Extent range) {
    return has_disk_cache() && range.length <= kStepBytes && !current_.any_overlaps(range) &&
           cache_.find(volume_, range).extent.empty();
  }

  bool has_disk_cache() const { return cache_.disk_cache_of(volume_) != nullptr; }

  // Gives the disk tier a moment to catch up before `bytes` are stored, so that what they evict is not lost.
  Task<> await_disk_cache(uint64_t bytes, Duration patience = kPatienceWithDiskCache) {
    return cache_.disk_cache_of(volume_)->room(bytes, scheduler_.now() + patience);
  }

  // Gives the fetch's data to `store(offset, bytes)` for as long as it is current. Long data goes in deferred
  // steps, so that making room for it holds up no hit. Each gives the disk tier a moment, as above.
  template <class Store>
  Task<> store_in_steps(const Fetch& fetch, Store store) {
    const Extent range = fetch.extent();
    const Slice data = flatten(fetch.data);
    Duration patience = kPatienceWithDiskCache;
    for (Extent rest = range; !rest.empty() && fetch.current();) {
      if (range.length > kStepBytes) co_await scheduler_.when_idle();
      const Extent step = rest.length < kStepBytes + kMaxBlockBytes ? rest : rest.first(kStepBytes);
      if (has_disk_cache() && !fetch.on_disk) {
        const Time began = scheduler_.now();
        co_await await_disk_cache(step.length, patience);
        patience -= std::min(patience, scheduler_.now() - began);
      }
      if (fetch.current()) store(step.offset, data.bytes().subspan(step.offset - range.offset, step.length));
      rest = rest.from(step.end());
    }
  }

  // Whether memory and the disk tier have all of it between them.
  bool has_locally(Extent range) {
    const DiskCache* disk_cache = cache_.disk_cache_of(volume_);
    const Pieces pieces = survey(cache_, volume_, range);
    return std::all_of(pieces.begin(), pieces.end(), [&](const Cache::Piece& piece) {
      return !piece.data.empty() || (disk_cache != nullptr && disk_cache->find(piece.extent) == piece.extent);
    });
  }

  // Counts no access. With `prefetch_handle` it is somebody else's prefetch.
  Task<Outcome> read(Extent range, uint64_t disk_bytes, Fetcher fetcher,
                     std::shared_ptr<PrefetchHandle> prefetch_handle, SliceList& out) {
    // The cached pieces are pinned from here on, so the fetches cannot evict them from under this read.
    Pieces pieces = survey(cache_, volume_, range);
    Outcome outcome;
    for (const Planned wanted : plan(pieces, disk_bytes, outcome.shared))
      outcome.started.push_back(start(wanted, fetcher, prefetch_handle));
    Gate hurrying(scheduler_);
    if (!outcome.shared.empty()) hurrying.spawn(hurry_once_wanted(outcome.shared, prefetch_handle));
    for (Cache::Piece& piece : pieces) {
      if (piece.data.empty()) {
        outcome.status = co_await collect(piece.extent, fetcher, prefetch_handle, outcome, out);
        if (outcome.status != Status::kOk) break;
      } else {
        outcome.hit_bytes += piece.extent.length;
        out.push_back(std::move(piece.data));
      }
    }
    co_return outcome;
  }

  void prefetch(Extent range, uint64_t disk_bytes, const Fetcher& fetcher,
                const std::shared_ptr<PrefetchHandle>& prefetch_handle) {
    Fetches shared;
    for (const Planned wanted : plan(survey(cache_, volume_, range), disk_bytes, shared))
      start(wanted, fetcher, prefetch_handle);
  }

  bool is_prefetching(Extent range) {
    bool found = false;
    current_.for_each_overlapping(
        range, [&](const Fetch& fetch) { found = found || fetch.prefetch_handle != nullptr; });
    return found;
  }

  // Whether a read of `range` might join a fetch that has to wait for another node.
  bool is_fetching(Extent range) {
    bool found = false;
    current_.for_each_overlapping(
        range, [&](const Fetch& fetch) { found = found || (fetch.shareable && !fetch.status); });
    return found;
  }

  // A fetch that nobody reads: for data that travels some other way, to learn whether it stays current.
  FetchPtr watch(Extent range) {
    FetchPtr fetch = make_fetch(range);
    fetch->shareable = false;
    return fetch;
  }

  void invalidate_in_flight(Extent range) {
    current_.for_each_overlapping(range, [](Fetch& fetch) {
      fetch.unlink();
      if (fetch.prefetch_handle && !fetch.sent) fetch.prefetch_handle->cancel();
    });
  }

  // For good. A prefetch can wait in the queue, here or at another node, for as long as the link is idle, and
  // so would its readers.
  void give_up_prefetching() {
    prefetching_ = false;
    invalidate_in_flight(kWholeVolume);
    for (Fetch& fetch : prefetches_) fetch.prefetch_handle->cancel();
  }

  Task<> drained() { return gate_.drained(); }

 private:
  static constexpr uint64_t kStepBytes = 8 * kMaxBlockBytes;
  static constexpr Duration kPatienceWithDiskCache = std::chrono::milliseconds(100);

  struct Planned {
    Extent range;
    bool on_disk = false;
  };

  RecycledVector<Planned> plan(const Pieces& pieces, uint64_t disk_bytes, Fetches& shared) {
    std::vector<Extent> under_way;
    current_.for_each_overlapping(Extent::between(pieces.front().extent.offset, pieces.back().extent.end()),
                                  [&](Fetch& fetch) {
                                    if (!fetch.shareable) return;
                                    fetch.joined = true;
                                    shared.push_back(fetch.self.lock());
                                    under_way.push_back(fetch.extent());
                                  });
    RecycledVector<Planned> planned;
    if (const DiskCache* disk_cache = cache_.disk_cache_of(volume_)) {
      for (const Extent run : runs_on_disk(pieces, *disk_cache)) {
        if (std::any_of(under_way.begin(), under_way.end(),
                        [&](Extent other) { return other.contains(run); }))
          continue;
        planned.push_back({run, true});
      }
      if (planned.size() == 1 && pieces.size() == 1 && planned.front().range == pieces.front().extent)
        return planned;
      for (const Planned run : planned) under_way.push_back(run.range);
    }
    std::sort(under_way.begin(), under_way.end(), [](Extent a, Extent b) { return a.offset < b.offset; });
    for (const Extent range : plan_fetches(pieces, under_way, disk_bytes)) planned.push_back({range});
    return planned;
  }

  FetchPtr make_fetch(Extent range) {
    auto fetch = make_recycled<Fetch>(scheduler_, range);
    fetch->self = fetch;
    current_.insert(*fetch);
    return fetch;
  }

  FetchPtr start(Planned planned, const Fetcher& fetcher,
                 const std::shared_ptr<PrefetchHandle>& prefetch_handle) {
    FetchPtr fetch = make_fetch(planned.range);
    fetch->on_disk = planned.on_disk;
    fetch->prefetch_handle = prefetch_handle;
    gate_.spawn(run(fetch, fetcher));
    return fetch;
  }

  Task<> run(FetchPtr fetch, Fetcher fetcher) {
    std::optional<PrefetchQueue::Place> place;
    if (fetch->prefetch_handle) {
      prefetches_.push_back(*fetch);
      if (!prefetching_) fetch->prefetch_handle->cancel();
      place.emplace(queue_, *fetch->prefetch_handle, fetch->extent().length);
      co_await place->turn();
    } else if (!fetch->on_disk && !fetch->extent().overlaps(given_up_)) {
      queue_.note_demand();
    }
    if (is_cancelled(fetch->prefetch_handle)) {
      fetch->finish(Status::kNotReady);
    } else {
      fetch->sent = true;
      const Time start = scheduler_.now();
      co_await fetcher(fetch);
      if (fetch->baseline != nullptr) {
        queue_.note_arrival(fetch->extent().length, scheduler_.now() - start, *fetch->baseline);
        refresher_.note_fetch(scheduler_.now() - start);
      }
    }
    fetch->unlink();
  }

  // A read that waits for a prefetch waits as well for the prefetches that this one shares. One that is
  // cancelled stops waiting for them.
  Task<> hurry_once_wanted(const Fetches& shared, std::shared_ptr<PrefetchHandle> prefetch_handle) {
    while (prefetch_handle && prefetch_handle->in_background()) co_await prefetch_handle->changed.wait();
    for (const FetchPtr& fetch : shared) {
      if (is_cancelled(prefetch_handle)) {
        fetch->finished.notify();
      } else if (fetch->prefetch_handle) {
        hurry(*fetch);
      }
    }
  }

  static bool is_cancelled(const std::shared_ptr<PrefetchHandle>& prefetch_handle) {
    return prefetch_handle && prefetch_handle->state() == PrefetchHandle::State::kCancelled;
  }

  // On a congested link, a read fetches its own bytes rather than a whole prefetch.
  void hurry(Fetch& prefetch) {
    if (!prefetch.sent && queue_.congested()) {
      given_up_ = prefetch.extent();
      prefetch.prefetch_handle->cancel();
    } else {
      prefetch.prefetch_handle->promote();
    }
  }

  static FetchPtr covering(const Fetches& fetches, uint64_t offset) {
    const auto found = std::find_if(fetches.begin(), fetches.end(), [&](const FetchPtr& f) {
      return f->extent().contains({offset, 1});
    });
    return found != fetches.end() ? *found : nullptr;
  }

  // A bad sector may be one that this read never asked for, and another's prefetch can be given up.
  static bool is_of_no_use(const Fetch& fetch, Extent part, bool own) {
    if (!own && !fetch.shareable) return true;
    if (fetch.status == Status::kOk) return false;
    return (fetch.status == Status::kMediumError && part != fetch.extent()) ||
           (!own && fetch.prefetch_handle);
  }

  Task<Status> collect(Extent hole, const Fetcher& fetcher,
                       const std::shared_ptr<PrefetchHandle>& prefetch_handle, Outcome& outcome,
                       SliceList& out) {
    while (!hole.empty()) {
      FetchPtr fetch = covering(outcome.started, hole.offset);
      const bool own = fetch != nullptr;
      if (!own) fetch = covering(outcome.shared, hole.offset);
      SG_CHECK(fetch != nullptr);
      while (!fetch->status && (own || fetch->shareable)) {
        if (!own && is_cancelled(prefetch_handle)) co_return Status::kNotReady;
        co_await fetch->finished.wait();
      }

      const Extent part = hole.intersect(fetch->extent());
      if (is_of_no_use(*fetch, part, own)) {
        fetch = outcome.started.emplace_back(start({part}, fetcher, prefetch_handle));
        while (!fetch->status) co_await fetch->finished.wait();
      }
      if (fetch->status != Status::kOk) co_return *fetch->status;
      append_part(fetch->data, part.offset - fetch->extent().offset, part.length, out);
      hole = hole.from(part.end());
    }
    co_return Status::kOk;
  }

  Scheduler& scheduler_;
  Cache& cache_;
  PrefetchQueue& queue_;
  VolumeId volume_;
  Refresher refresher_;
  ExtentSet<Fetch> current_;
  LinkedList<Fetch> prefetches_;  // current or not
  Extent given_up_;  // misses in it are a prefetch's own, and no reason to hold the next one back
  bool prefetching_ = true;
  Gate gate_;
};

}  // namespace splaygate::blockcache
