#include "blockcache/volume/cached_volume.h"

#include <list>

#include "base/block/medium_format.h"
#include "base/block/parallel.h"
#include "base/hash.h"

namespace splaygate::blockcache {
namespace {

constexpr uint64_t kStoreStepBytes = 8 * kMaxBlockBytes;
// The disk tier gets this long to catch up before data is stored, so that what the data evicts is not lost.
constexpr Duration kPatienceWithDiskCache = std::chrono::milliseconds(100);
// The same where that is what the data was fetched for.
constexpr Duration kPatienceWhenSaving = std::chrono::seconds(2);
// Of a longer range, nobody looks at once whether any of it is held.
constexpr uint64_t kMaxSurveyedBytes = kMaxTransferBytes;
constexpr Duration kPauseAfterBusy = std::chrono::milliseconds(20);
constexpr size_t kCrowdedDiskReads = 8;
constexpr uint64_t kCrowdedReadsPerKept = 8;

}  // namespace

CachedVolume::CachedVolume(Scheduler& scheduler, Cache& cache, PrefetchQueue& queue, const Options& options)
    : scheduler_(scheduler),
      cache_(cache),
      id_(cache.add_volume()),
      options_(options),
      queue_(queue),
      refresher_(scheduler, cache, queue, id_),
      fetches_(scheduler, cache, queue, id_, [this](Fetch& fetch) { return carry_out(fetch); }) {}

void CachedVolume::set_options(const Options& options) {
  if (std::exchange(options_, options).mode.keeps_reads && !options.mode.keeps_reads)
    invalidate(kWholeVolume);
}

// Nothing says how old its blocks are, so those that were to expire are never valid.
void CachedVolume::use_disk_cache(DiskCache& disk_cache, bool is_valid) {
  cache_.set_disk_cache(id_, &disk_cache);
  if (!is_valid || !options_.mode.keeps_reads || disk_cache.restored_validity() == ValidityToken::expiring())
    disk_cache.drop(kWholeVolume);
}

void CachedVolume::set_validity(const ValidityToken& token) const {
  if (disk_cache() != nullptr) disk_cache()->set_validity(token);
}

bool CachedVolume::try_read(ReadRequest request, SliceList& out) {
  if (!upstream_->allows_hits() || is_doubted(request.range) || !cache_.read(id_, request.range, out))
    return false;
  upstream_->note_read(request.range);
  ++counts_.hits;
  counts_.hit_bytes += request.range.length;
  return true;
}

Task<Status> CachedVolume::read(ReadRequest request, SliceList& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  if (try_read(request, out)) co_return Status::kOk;
  if (options_.mode.keeps_reads) ++counts_.misses;
  co_return co_await read_chunks(request, out, counts_);
}

Task<Status> CachedVolume::load(Extent range, IoClass io_class) {
  SliceList data;
  Counts uncounted;
  co_return co_await read_chunks({range, 0, io_class}, data, uncounted);
}

Task<Status> CachedVolume::read_chunks(ReadRequest request, SliceList& out, Counts& counts) {
  const RetryDeadline deadline(scheduler_.now(), options_.timeout);
  if (upstream_->first_chunk(request.range) == request.range)
    co_return co_await read_chunk(request, deadline, out, counts);
  std::list<SliceList> parts;
  Parallel chunks(scheduler_);
  for (Extent rest = request.range; !rest.empty(); rest = rest.from(request.range.end())) {
    request.range = upstream_->first_chunk(rest);
    chunks.start(read_chunk(request, deadline, parts.emplace_back(), counts));
  }
  const Status status = co_await chunks.finish();
  for (SliceList& part : parts) std::move(part.begin(), part.end(), std::back_inserter(out));
  co_return status;
}

Task<Status> CachedVolume::read_chunk(ReadRequest request, RetryDeadline deadline, SliceList& out,
                                      Counts& counts) {
  const Extent range = request.range;
  const size_t earlier = out.size();
  for (bool tried_disk = false;; out.resize(earlier)) {
    Status status = co_await upstream_->await_readable(request, deadline.at());
    if (status != Status::kOk) co_return status;
    if (!follow_disk()->holds(range)) co_return Status::kOutOfRange;
    const Miss miss{range, upstream_->route(deadline.at()), nullptr, request.io_class, request.initiator};
    if (!std::exchange(tried_disk, true)) {
      upstream_->note_read(range);
      if (is_only_for_the_disk(range)) {
        const bool on_disk = co_await read_from_disk(miss, out);
        if (on_disk) co_return Status::kOk;
        continue;
      }
    }
    if (options_.mode.keeps_reads) {
      const FetchTable::Assembled assembled = co_await read_through(miss, out);
      status = assembled.status;
      if (status == Status::kOk) counts.hit_bytes += assembled.hit_bytes;
      counts.shared_fetches += assembled.shared.size();
    } else {
      status = co_await read_uncached(miss, out);
    }
    if (status != Status::kBusy) co_return status;
    deadline.follow_progress(scheduler_.now(), last_progress());
    if (scheduler_.now() >= deadline.at()) co_return Status::kUnreachable;
    co_await scheduler_.sleep(kPauseAfterBusy);
  }
}

// Whether a read may try the disk tier by itself, with no fetch.
bool CachedVolume::is_only_for_the_disk(Extent range) {
  return disk_cache() != nullptr && range.length <= kStoreStepBytes && !is_doubted(range) &&
         !fetches_.any_overlaps(range) && cache_.find(id_, range).extent.empty();
}

// What the tier yields is as current as the tier is, and so may be stored if that is done at once.
Task<bool> CachedVolume::read_from_disk(const Miss& miss, SliceList& out) {
  const bool is_crowded = disk_reads_++ >= kCrowdedDiskReads;
  Fetch fetch(scheduler_, miss.range, miss);
  const bool on_disk = co_await disk_cache()->read(miss.range, fetch.data);
  --disk_reads_;
  if (!on_disk) co_return false;
  // Under such a load the processor is the limit, and to change one block for another is a tenth of its work.
  // Blocks that are read often still get in soon.
  if (!is_crowded || cache_.victim_for(miss.range.length) == nullptr ||
      mix(++crowded_reads_) % kCrowdedReadsPerKept == 0) {
    store(miss.range.offset, flatten(fetch.data).bytes(), miss.route->admission_for(fetch));
    miss.route->count_access(miss.range);
  }
  std::move(fetch.data.begin(), fetch.data.end(), std::back_inserter(out));
  co_return true;
}

// It shares no fetch, so it sees even what was written behind the gateways.
Task<Status> CachedVolume::read_uncached(const Miss& miss, SliceList& out) {
  Fetch fetch(scheduler_, miss.range, miss);
  const Status status = co_await miss.route->fetch(fetch);
  std::move(fetch.data.begin(), fetch.data.end(), std::back_inserter(out));
  co_return status;
}

Task<FetchTable::Assembled> CachedVolume::read_through(const Miss& miss, SliceList& out) {
  drop_doubted(miss.range);
  FetchTable::Assembled assembled = co_await fetches_.read(miss, follow_disk()->bytes, out);
  if (assembled.status == Status::kOk &&
      (assembled.started.empty() || !assembled.started.front()->counts_access))
    miss.route->count_access(miss.range);
  co_return assembled;
}

void CachedVolume::prefetch(Extent range, const std::shared_ptr<PrefetchHandle>& prefetch_handle) {
  if (disk() != nullptr)
    prefetch({range, upstream_->route(scheduler_.now() + options_.timeout), prefetch_handle});
}

bool CachedVolume::may_prefetch(Extent range) const {
  const DiskInfo* info = upstream_->disk();
  return options_.mode.keeps_reads && upstream_->allows_prefetching() && info != nullptr &&
         info->holds(range);
}

void CachedVolume::prefetch(Miss miss) {
  if (!may_prefetch(miss.range)) return;
  if (has_doubted_copies(miss.range)) return upstream_->revalidate_for(miss);
  for (Extent rest = miss.range; !rest.empty(); rest = rest.from(miss.range.end())) {
    miss.range = upstream_->first_chunk(rest);
    fetches_.prefetch(miss, follow_disk()->bytes);
  }
}

Task<> CachedVolume::carry_out(Fetch& fetch) {
  Route& route = *fetch.miss.route;
  const Time start = scheduler_.now();
  if (fetch.on_disk) fetch.on_disk = co_await disk_cache()->read(fetch.extent(), fetch.data);
  Status status = Status::kOk;
  if (!fetch.on_disk) status = co_await route.fetch(fetch);
  if (status != Status::kOk) co_return fetch.finish(status);

  if (may_answer_first(fetch)) {
    fetch.counts_access = true;
    fetch.finish(Status::kOk);
    co_await scheduler_.after_output();
  }
  co_await keep(fetch, route.admission_for(fetch));
  if (fetch.counts_access) route.count_access(fetch.extent());
  fetch.finish(Status::kOk);
  if (fetch.baseline == nullptr) co_return;
  queue_.note_arrival(
      fetch.extent().length, scheduler_.now() - start, *fetch.baseline,
      fetch.miss.prefetch_handle ? fetch.miss.prefetch_handle->predictor : PredictorKind::kNone);
  refresher_.note_fetch(scheduler_.now() - start);
}

// A read that waits while its data is stored is what keeps long fetches, and the disk tier, from piling up.
bool CachedVolume::may_answer_first(const Fetch& fetch) const {
  return !fetch.status && fetch.extent() == fetch.miss.range && fetch.extent().length <= kMaxBlockBytes &&
         !fetch.miss.prefetch_handle && !fetch.joined && disk_cache() == nullptr;
}

// Long data goes in steps, so that making room for it holds up no hit.
Task<> CachedVolume::keep(const Fetch& fetch, Admission admission) {
  const bool is_for_disk = is_pinned() && !fetch.on_disk;
  if (admission.kind == Admission::Kind::kNothing && !is_for_disk) co_return;
  if (fetch.miss.prefetch_handle) admission.predictor = fetch.miss.prefetch_handle->predictor;
  const Extent range = fetch.extent();
  const Slice data = flatten(fetch.data);
  if (is_for_disk) {
    co_await put_on_disk(fetch, data.bytes());
    if (fetch.miss.io_class == IoClass::kBackground) co_return;
  }
  Duration patience = kPatienceWithDiskCache;
  for (Extent rest = range; !rest.empty() && fetch.current();) {
    if (range.length > kStoreStepBytes) co_await scheduler_.when_idle();
    const Extent step = rest.length < kStoreStepBytes + kMaxBlockBytes ? rest : rest.first(kStoreStepBytes);
    if (disk_cache() != nullptr && !fetch.on_disk) {
      const Time began = scheduler_.now();
      co_await disk_cache()->room(step.length, began + patience);
      patience -= std::min(patience, scheduler_.now() - began);
    }
    if (fetch.current())
      store(step.offset, data.bytes().subspan(step.offset - range.offset, step.length), admission);
    rest = rest.from(step.end());
  }
}

Task<> CachedVolume::put_on_disk(const Fetch& fetch, Bytes data) {
  const Extent range = fetch.extent();
  const bool is_awaited = fetch.miss.io_class != IoClass::kBackground;
  co_await disk_cache()->room(range.length,
                              scheduler_.now() + (is_awaited ? kPatienceWithDiskCache : kPatienceWhenSaving));
  if (!fetch.current() || !options_.mode.keeps_reads || follow_disk() == nullptr) co_return;
  upstream_->note_stored(range);
  disk_cache()->put(range.offset, data);
}

Task<> CachedVolume::save_to_disk(Extent range) {
  for (uint64_t i = 0; disk_cache() != nullptr && i < range.pieces(kStoreStepBytes); ++i) {
    const Extent step = range.piece(i, kStoreStepBytes);
    if (disk_cache()->find(step) == step || cache_.find(id_, step).extent.empty()) continue;
    co_await disk_cache()->room(step.length, scheduler_.now() + kPatienceWhenSaving);
    for (const Cache::Piece& piece : survey(cache_, id_, step)) {
      if (!piece.data.empty()) disk_cache()->put(piece.extent.offset, piece.data.bytes());
    }
  }
}

// The mode counts as it is now, and not as it was when the data set out.
void CachedVolume::store(uint64_t offset, Bytes data, Admission admission) {
  const DiskInfo* info = follow_disk();
  if (admission.kind == Admission::Kind::kNothing || !options_.mode.keeps_reads || info == nullptr ||
      !info->holds({offset, data.size()}))
    return;
  upstream_->note_stored({offset, data.size()});
  switch (admission.kind) {
    case Admission::Kind::kSpare: return cache_.fill_spare(id_, offset, data, admission.client);
    case Admission::Kind::kPrefetched: return cache_.fill_prefetched(id_, offset, data, admission.predictor);
    default: return cache_.fill(id_, offset, data);
  }
}

const DiskInfo* CachedVolume::follow_disk() {
  const DiskInfo* info = upstream_->disk();
  if (info != nullptr) cache_.set_sector_bytes(id_, info->sector_bytes);
  if (info != nullptr && disk_cache() != nullptr) disk_cache()->use_disk(*info);
  return info;
}

bool CachedVolume::has_locally(Extent range) {
  if (is_doubted(range)) return false;
  follow_disk();
  return std::ranges::all_of(survey(cache_, id_, range), [&](const Cache::Piece& piece) {
    return !piece.data.empty() ||
           (disk_cache() != nullptr && disk_cache()->find(piece.extent) == piece.extent);
  });
}

uint64_t CachedVolume::next_held(Extent range) {
  follow_disk();
  if (disk_cache() != nullptr) range = Extent::between(range.offset, disk_cache()->next_held(range));
  const Extent in_memory = cache_.held_bytes(id_) > 0 ? cache_.find(id_, range).extent : Extent();
  return in_memory.empty() ? range.end() : in_memory.offset;
}

void CachedVolume::keep_doubts_on_disk() {
  keeps_doubts_on_disk_ = true;
  if (!doubts_->empty()) follow_disk();
  for (const Extent range : doubts_->runs()) disk_cache()->note_doubt(range);
  disk_cache()->share_doubts(doubts_);
}

void CachedVolume::doubt(Extent range) {
  // A restart would not know of the doubt.
  if (disk_cache() != nullptr && !keeps_doubts_on_disk_) return invalidate(range);
  fetches_.invalidate_in_flight(range);
  const bool has_none =
      cache_.held_bytes(id_) == 0 && (disk_cache() == nullptr || disk_cache()->counts().held_bytes == 0);
  if (has_none ||
      (range.length <= kMaxSurveyedBytes && follow_disk() != nullptr && next_held(range) == range.end()))
    return;
  doubts_->add(range);
  if (disk_cache() != nullptr) disk_cache()->note_doubt(range);
}

bool CachedVolume::has_doubted_copies(Extent range) {
  for (Extent part; !(part = doubts_->first_in(range)).empty(); range = range.from(part.end())) {
    if (next_held(part) < part.end()) return true;
    clear_doubt(part);
  }
  return false;
}

void CachedVolume::drop_doubted(Extent range) {
  if (!is_doubted(range)) return;
  for (Extent rest = range, part; !(part = doubts_->first_in(rest)).empty(); rest = rest.from(part.end()))
    cache_.drop(id_, part);
  clear_doubt(range);
}

// To call it mapped is never wrong.
Task<Status> CachedVolume::allocation(Extent range, Allocation& out) {
  const Status status = co_await upstream_->allocation(range, out);
  if (status != Status::kUnreachable) co_return status;
  out = {range.length, true};
  const DiskInfo* info = follow_disk();
  if (info == nullptr || !info->discard_zeroes || disk_cache() == nullptr || !upstream_->allows_hits())
    co_return Status::kOk;
  const Extent hole = disk_cache()->find_hole(range);
  if (hole.offset > range.offset) {
    out.bytes = hole.offset - range.offset;
  } else if (!hole.empty() && !is_doubted(hole)) {
    out = {hole.length, false};
  }
  co_return Status::kOk;
}

Task<FetchPtr> CachedVolume::find_hole(Extent range, Allocation& run) {
  run = {range.length, true};
  const DiskInfo* info = upstream_->disk();
  if (info == nullptr || !info->can_discard || !info->discard_zeroes) co_return nullptr;
  // The hole may be far shorter than the range, and so be spared by the next change.
  for (int attempt = 0; attempt < 2; ++attempt) {
    const FetchPtr watch = fetches_.watch(range);
    const bool is_registered = co_await upstream_->register_copy(range);
    if (!is_registered) break;
    const Status status = co_await upstream_->allocation(range, run);
    if (status != Status::kOk) break;
    if (run.mapped) co_return nullptr;
    range = range.first(run.bytes);
    if (!watch->current()) continue;
    upstream_->note_stored(range);
    co_return fetches_.watch(range);
  }
  run = {};
  co_return nullptr;
}

Task<Status> CachedVolume::change(WriteOp change) {
  const Extent range = change.extent;
  const bool has_data = change.kind == WriteOp::Kind::kWrite;
  // destage() secures a whole batch at once.
  const auto secures = [this, is_destaged = change.io_class == IoClass::kBackground] {
    return disk_cache() != nullptr && !is_destaged && upstream_->needs_secured_changes();
  };
  follow_disk();
  if (is_pinned()) {
    co_await disk_cache()->split(range);
  } else if (secures()) {
    const bool secured = co_await disk_cache()->secure(range);
    if (!secured) co_return Status::kFailed;
  }
  // Not later: once the origin has the change, the old blocks must go before anything can put them on disk.
  if (disk_cache() != nullptr)
    co_await disk_cache()->room(change.data.size(), scheduler_.now() + kPatienceWithDiskCache);
  follow_disk();
  const Status status = co_await upstream_->change(std::move(change));
  if (is_pinned() && has_data) co_await save_to_disk(range);
  if (!secures()) co_return status;
  // An intent would cost a pinned volume the whole region, in a crash while the link is down.
  Task<bool> securing = is_pinned() ? disk_cache()->commit() : disk_cache()->secure(range);
  const bool secured = co_await securing;
  co_return secured || status != Status::kOk ? status : Status::kFailed;
}

// Until this ends well the journal has the changes, and hides whatever is cached of their ranges.
Task<Status> CachedVolume::destage(std::vector<Epoch> epochs) {
  std::vector<Extent> written;
  RangeSet discarded;  // and not changed again
  follow_disk();
  for (size_t i = 0; i < epochs.size() && is_pinned(); ++i) {
    for (const WriteOp& change : epochs[i]) {
      co_await disk_cache()->split(change.extent);
      if (change.kind == WriteOp::Kind::kWrite) written.push_back(change.extent);
      change.kind == WriteOp::Kind::kDiscard ? discarded.add(change.extent) : discarded.remove(change.extent);
    }
  }
  if (is_pinned()) co_await disk_cache()->room(kMaxTransferBytes, scheduler_.now() + kPatienceWhenSaving);
  const Status status = co_await upstream_->destage(std::move(epochs));
  if (status != Status::kOk || disk_cache() == nullptr) co_return status;
  // Destaging fills what such a disk has left of a discard.
  if (const DiskInfo* info = follow_disk(); is_pinned() && info != nullptr && info->discard_zeroes) {
    for (const Extent range : discarded.runs()) keep_hole(range);
  }
  for (const Extent range : written) co_await save_to_disk(range);
  const bool committed = co_await disk_cache()->commit();
  co_return committed ? Status::kOk : Status::kFailed;
}

void CachedVolume::keep_hole(Extent range) {
  follow_disk();
  upstream_->note_stored(range);
  disk_cache()->put_hole(range);
}

void CachedVolume::invalidate(Extent range, WriteId cause) {
  fetches_.invalidate_in_flight(range);
  replace_copies(range, cause);
}

void CachedVolume::replace_copies(Extent range, WriteId cause) {
  if (range == kWholeVolume) doubts_->clear();
  const auto found = passing_.find(cause);
  const PassingWrite* write = found != passing_.end() && options_.mode.keeps_writes ? found->second : nullptr;
  if (write == nullptr || write->change_.extent != range) return cache_.drop(id_, range);
  if (write->change_.kind != WriteOp::Kind::kWrite) {
    cache_.drop(id_, range);
    if (is_pinned() && write->change_.kind != WriteOp::Kind::kDiscard &&
        is_blank(write->change_.data.bytes()))
      keep_hole(range);
    return;
  }
  if (write->admission_.kind != Admission::Kind::kFull && !is_pinned()) {
    cache_.drop(id_, range);
    return store(range.offset, write->change_.data.bytes(), write->admission_);
  }
  follow_disk();
  upstream_->note_stored(range);
  cache_.write(id_, range.offset, write->change_.data.bytes());
  if (is_pinned()) disk_cache()->put(range.offset, write->change_.data.bytes());
}

std::vector<Extent> CachedVolume::useful_parts(Extent range) {
  follow_disk();
  return refresher_.choose(range, options_.usefulness);
}

void CachedVolume::refetch(const std::vector<Extent>& parts) {
  for (const Extent part : parts) prefetch(part, refresher_.prefetch_handle());
}

}  // namespace splaygate::blockcache
