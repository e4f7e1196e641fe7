#include "blockcache/volume/memory_cache.h"

#include "base/hash.h"

namespace splaygate::blockcache {
namespace {

constexpr size_t kCrowdedDiskCacheReads = 8;
constexpr uint64_t kCrowdedReadsPerKept = 8;

}  // namespace

MemoryCache::MemoryCache(Scheduler& scheduler, Cache& cache, PrefetchQueue& prefetches, Device& next,
                         Keeps keeps, Expiry::Parts parts)
    : Stage(next),
      cache_(cache),
      keeps_(keeps),
      fetcher_([this](Reads::FetchPtr wanted) { return fetch(std::move(wanted)); }),
      expiry_(scheduler, cache, prefetches, next, *this, std::move(parts)),
      reads_(scheduler, cache, prefetches) {}

bool MemoryCache::try_read(ReadRequest request, SliceList& out) {
  if (expiry_.overdue() || !cache_.read(volume_, request.range, out)) return false;
  ++counts_.hits;
  counts_.hit_bytes += request.range.length;
  return true;
}

Task<Status> MemoryCache::read(ReadRequest request, SliceList& out) {
  if (expiry_.overdue()) co_await expiry_.catch_up();
  if (disk() == nullptr) co_return Status::kNotReady;
  if (!keeps_.reads) co_return co_await next().read(request, out);
  if (try_read(request, out)) co_return Status::kOk;
  reads_.use_disk(*disk());
  ++counts_.misses;
  const uint64_t disk_bytes = disk()->bytes;
  if (reads_.is_only_for_the_disk(request.range)) {
    const bool is_crowded = disk_cache_reads_++ >= kCrowdedDiskCacheReads;
    const bool on_disk = co_await cache_.disk_cache_of(volume_)->read(request.range, out);
    --disk_cache_reads_;
    if (on_disk) {
      take_from_disk(request.range, out, is_crowded);
      co_return Status::kOk;
    }
  }
  const Reads::Outcome outcome = co_await reads_.read(request.range, disk_bytes, fetcher_, nullptr, out);
  counts_.hit_bytes += outcome.hit_bytes;
  counts_.shared_fetches += outcome.shared.size();
  cache_.touch(volume_, request.range);
  co_return outcome.status;
}

// Under such a load the processor is the limit, and to change one block for another is a tenth of its work.
// Blocks that are read often still get in soon.
void MemoryCache::take_from_disk(Extent range, const SliceList& read, bool is_crowded) {
  if (is_crowded && cache_.victim_for(range.length) != nullptr &&
      mix(++crowded_reads_) % kCrowdedReadsPerKept != 0)
    return;
  SliceList data;
  append_part(read, size_of(read) - range.length, range.length, data);
  cache_.fill(volume_, range.offset, flatten(data).bytes());
  cache_.touch(volume_, range);
}

void MemoryCache::prefetch(Extent range, const std::shared_ptr<PrefetchHandle>& prefetch_handle) {
  if (disk() == nullptr) return;
  reads_.use_disk(*disk());
  reads_.prefetch(range, disk()->bytes, fetcher_, prefetch_handle);
}

Task<Status> MemoryCache::load(Extent range) {
  if (disk() == nullptr) co_return Status::kNotReady;
  reads_.use_disk(*disk());
  SliceList data;
  const Reads::Outcome outcome = co_await reads_.read(range, disk()->bytes, fetcher_, nullptr, data);
  co_return outcome.status;
}

Task<> MemoryCache::fetch(Reads::FetchPtr fetch) {
  const Extent range = fetch->extent();
  // A read can start one after the mode has changed under it.
  if (!keeps_.reads || pending_changes_.any_overlaps(range)) fetch->unlink();
  if (fetch->on_disk) fetch->on_disk = co_await reads_.read_from_disk(*fetch);
  Status status = Status::kOk;
  if (!fetch->on_disk) {
    status = co_await expiry_.read(range, fetch->data);
    fetch->baseline = status == Status::kOk ? &baseline_ : nullptr;
  }
  if (status == Status::kOk) co_await take_in(*fetch);
  fetch->finish(status);
}

Task<> MemoryCache::take_in(const Reads::Fetch& fetch) {
  return reads_.store_in_steps(fetch, [this, &fetch](uint64_t offset, Bytes data) {
    if (fetch.is_predicted()) return cache_.fill_prefetched(volume_, offset, data);
    cache_.fill(volume_, offset, data);
  });
}

Task<Status> MemoryCache::change(WriteOp change) {
  // Not later: once the origin has the change, the old blocks must go before anything can put them on disk.
  if (reads_.has_disk_cache()) co_await reads_.await_disk_cache(change.data.size());
  PendingChange pending(change.extent);
  pending_changes_.insert(pending);
  reads_.invalidate_in_flight(change.extent);
  if (disk() != nullptr) reads_.use_disk(*disk());
  const Status status = co_await next().change(change);
  // A journal's leftovers can reach a read-only volume, and would never expire.
  const bool may_keep =
      status == Status::kOk && change.kind == WriteOp::Kind::kWrite && !expiry_.consistency().expires();
  if (may_keep && keeps_.writes && !pending.stale) {
    cache_.write(volume_, change.extent.offset, change.data.bytes());
  } else {
    cache_.drop(volume_, change.extent);
  }
  co_return status;
}

void MemoryCache::on_stale(Extent range) {
  reads_.invalidate_in_flight(range);
  pending_changes_.for_each_overlapping(range, [](PendingChange& pending) { pending.stale = true; });
  cache_.drop(volume_, range);
  if (range == kWholeVolume) expiry_.forget_all();
  report_stale(range);
}

void MemoryCache::on_expired(Extent range) {
  const std::vector<Extent> useful = reads_.refresher().choose(range, usefulness_);
  on_stale(range);
  for (const Extent part : useful) {
    if (disk() != nullptr && disk()->holds(part)) prefetch(part, reads_.refresher().prefetch_handle());
  }
}

bool MemoryCache::is_worth_checking(Extent range, Duration unfetched) {
  return reads_.refresher().has_useful_copy(range, usefulness_, unfetched);
}

// Nothing says how old a disk cache's blocks are. So its mark keeps those that could expire from a strict run
// too.
void MemoryCache::set_rules(const Consistency& consistency, const Usefulness& usefulness) {
  usefulness_ = usefulness;
  DiskCache* disk_cache = cache_.disk_cache_of(volume_);
  const bool first = !std::exchange(has_rules_, true);
  const bool was_expiring =
      first ? disk_cache != nullptr && disk_cache->restored_validity() == ValidityToken::expiring()
            : expiry_.consistency().expires();
  if (first && was_expiring) on_stale(kWholeVolume);
  expiry_.set(consistency);
  if (disk_cache != nullptr && (was_expiring || consistency.expires()))
    disk_cache->set_validity(consistency.expires() ? ValidityToken::expiring() : ValidityToken());
}

Task<> MemoryCache::stop() {
  expiry_.stop();
  reads_.invalidate_in_flight(kWholeVolume);
  co_await expiry_.drained();
  co_await reads_.drained();
}

void MemoryCache::set_keeps(Keeps keeps) {
  keeps_ = keeps;
  if (!keeps.reads) on_stale(kWholeVolume);
}

}  // namespace splaygate::blockcache
