#include "gateway/volume/memory_cache.h"

#include "blockcache/read_plan.h"

namespace splaygate::volume {

using blockcache::Cache;

MemoryCache::MemoryCache(Scheduler& scheduler, Cache& cache, Device& next, bool keep_writes)
    : Stage(next),
      scheduler_(scheduler),
      cache_(cache),
      volume_(cache.add_volume()),
      keep_writes_(keep_writes),
      fetching_(scheduler) {}

bool MemoryCache::try_read(Extent range, Gather& out) {
  if (!cache_.read(volume_, range, out)) return false;
  ++counts_.hits;
  counts_.hit_bytes += range.length;
  return true;
}

Task<Status> MemoryCache::read(Extent range, Gather& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  if (try_read(range, out)) co_return Status::kOk;
  ++counts_.misses;

  // The cached pieces are pinned from here on, so the fetches cannot evict them from under this read.
  std::vector<Cache::Piece> pieces = survey(cache_, volume_, range);
  const Fetches fetches = fetches_for(range, pieces, disk()->bytes);
  for (Cache::Piece& piece : pieces) {
    if (piece.data.empty()) {
      const Status status = co_await collect(piece.extent, fetches, out);
      if (status != Status::kOk) co_return status;
    } else {
      counts_.hit_bytes += piece.extent.length;
      out.push_back(std::move(piece.data));
    }
  }
  cache_.touch(volume_, range);
  co_return Status::kOk;
}

// Fetches that together cover the holes among `pieces`: those under way, and new ones for the rest.
MemoryCache::Fetches MemoryCache::fetches_for(Extent range, std::span<const Cache::Piece> pieces,
                                              uint64_t disk_bytes) {
  Fetches fetches;
  std::vector<Extent> under_way;
  current_fetches_.for_each_overlapping(range, [&](Fetch& fetch) {
    fetches.push_back(fetch.self.lock());
    under_way.push_back(fetch.extent());
  });
  std::sort(under_way.begin(), under_way.end(), [](Extent a, Extent b) { return a.offset < b.offset; });
  counts_.shared_fetches += fetches.size();

  for (const Extent wanted : blockcache::plan_fetches(pieces, under_way, disk_bytes)) {
    const auto fetch = fetches.emplace_back(std::make_shared<Fetch>(scheduler_, wanted));
    fetch->self = fetch;
    if (!pending_changes_.any_overlaps(wanted)) current_fetches_.insert(*fetch);
    fetching_.spawn(run_fetch(fetch));
  }
  return fetches;
}

Task<> MemoryCache::run_fetch(std::shared_ptr<Fetch> fetch) {
  fetch->status = co_await next().read(fetch->extent(), fetch->data);
  if (fetch->is_linked() && fetch->status == Status::kOk) {
    cache_.fill(volume_for_storing(), fetch->extent().offset, flatten(fetch->data).bytes());
  }
  fetch->unlink();
  fetch->finished.notify();
}

Task<Status> MemoryCache::collect(Extent hole, const Fetches& fetches, Gather& out) {
  while (!hole.empty()) {
    const auto covering = std::find_if(fetches.begin(), fetches.end(), [&](const auto& fetch) {
      return fetch->extent().contains(hole.first(1));
    });
    SG_CHECK(covering != fetches.end());
    Fetch& fetch = **covering;
    while (!fetch.status) co_await fetch.finished.wait();

    const Extent part = hole.intersect(fetch.extent());
    Status status = *fetch.status;
    if (status == Status::kOk) {
      append_part(fetch.data, part.offset - fetch.extent().offset, part.length, out);
    } else if (status == Status::kMediumError && part != fetch.extent()) {
      // The bad sector may be one that this read never asked for.
      status = co_await next().read(part, out);
    }
    if (status != Status::kOk) co_return status;
    hole = hole.from(part.end());
  }
  co_return Status::kOk;
}

Task<Status> MemoryCache::change(Change change) {
  PendingChange pending(change.extent);
  pending_changes_.insert(pending);
  spoil_fetches(change.extent);

  const Status status = co_await next().change(change);
  if (status == Status::kOk && change.kind == Change::Kind::kWrite && keep_writes_ && !pending.stale) {
    cache_.write(volume_for_storing(), change.extent.offset, change.data.bytes());
  } else {
    cache_.drop(volume_, change.extent);
  }
  co_return status;
}

void MemoryCache::on_stale(Extent range) {
  spoil_fetches(range);
  pending_changes_.for_each_overlapping(range, [](PendingChange& pending) { pending.stale = true; });
  cache_.drop(volume_, range);
  report_stale(range);
}

void MemoryCache::spoil_fetches(Extent range) {
  current_fetches_.for_each_overlapping(range, [](Fetch& fetch) { fetch.unlink(); });
}

// The sector size is known only once the origin has answered.
blockcache::VolumeId MemoryCache::volume_for_storing() {
  if (const DiskInfo* info = disk()) cache_.set_sector_bytes(volume_, info->sector_bytes);
  return volume_;
}

}  // namespace splaygate::volume
