#include "gateway/volume/memory_cache.h"

namespace splaygate::volume {

MemoryCache::MemoryCache(Scheduler& scheduler, blockcache::Cache& cache,
                         blockcache::PrefetchQueue& prefetches, Device& next, bool keep_writes)
    : Stage(next),
      cache_(cache),
      keep_writes_(keep_writes),
      fetcher_([this](Reads::FetchPtr wanted) { return fetch(std::move(wanted)); }),
      reads_(scheduler, cache, prefetches) {}

bool MemoryCache::try_read(Reading reading, Gather& out) {
  if (!cache_.read(volume_, reading.range, out)) return false;
  ++counts_.hits;
  counts_.hit_bytes += reading.range.length;
  return true;
}

Task<Status> MemoryCache::read(Reading reading, Gather& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  if (try_read(reading, out)) co_return Status::kOk;
  ++counts_.misses;
  const Reads::Outcome outcome = co_await reads_.read(reading.range, disk()->bytes, fetcher_, nullptr, out);
  counts_.hit_bytes += outcome.hit_bytes;
  counts_.shared_fetches += outcome.shared.size();
  cache_.touch(volume_, reading.range);
  co_return outcome.status;
}

void MemoryCache::prefetch(Extent range, const std::shared_ptr<blockcache::Urgency>& urgency) {
  if (disk() != nullptr) reads_.prefetch(range, disk()->bytes, fetcher_, urgency);
}

Task<Status> MemoryCache::load(Extent range) {
  if (disk() == nullptr) co_return Status::kNotReady;
  Gather data;
  const Reads::Outcome outcome = co_await reads_.read(range, disk()->bytes, fetcher_, nullptr, data);
  co_return outcome.status;
}

Task<> MemoryCache::fetch(Reads::FetchPtr fetch) {
  const Extent range = fetch->extent();
  if (pending_changes_.any_overlaps(range)) fetch->unlink();
  const Status status = co_await next().read(range, fetch->data);
  if (status == Status::kOk) take_in(*fetch);
  fetch->finish(status);
}

void MemoryCache::take_in(Reads::Fetch& fetch) {
  fetch.baseline = &baseline_;
  if (!fetch.current()) return;
  const Slice data = flatten(fetch.data);
  if (fetch.urgency) return cache_.fill_prefetched(volume_for_storing(), fetch.extent().offset, data.bytes());
  cache_.fill(volume_for_storing(), fetch.extent().offset, data.bytes());
}

Task<Status> MemoryCache::change(Change change) {
  PendingChange pending(change.extent);
  pending_changes_.insert(pending);
  reads_.spoil(change.extent);

  const Status status = co_await next().change(change);
  if (status == Status::kOk && change.kind == Change::Kind::kWrite && keep_writes_ && !pending.stale) {
    cache_.write(volume_for_storing(), change.extent.offset, change.data.bytes());
  } else {
    cache_.drop(volume_, change.extent);
  }
  co_return status;
}

void MemoryCache::on_stale(Extent range) {
  reads_.spoil(range);
  pending_changes_.for_each_overlapping(range, [](PendingChange& pending) { pending.stale = true; });
  cache_.drop(volume_, range);
  report_stale(range);
}

Task<> MemoryCache::stop() {
  reads_.spoil(kWholeVolume);
  return reads_.drained();
}

// The sector size is known only once the origin has answered.
blockcache::VolumeId MemoryCache::volume_for_storing() {
  if (const DiskInfo* info = disk()) cache_.set_sector_bytes(volume_, info->sector_bytes);
  return volume_;
}

}  // namespace splaygate::volume
