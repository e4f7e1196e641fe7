#include "blockcache/volume/fetch_table.h"

namespace splaygate::blockcache {
namespace {

bool is_cancelled(const std::shared_ptr<PrefetchHandle>& prefetch_handle) {
  return prefetch_handle && prefetch_handle->state() == PrefetchHandle::State::kCancelled;
}

FetchPtr covering(const FetchTable::Fetches& fetches, uint64_t offset) {
  const auto found = std::find_if(fetches.begin(), fetches.end(), [&](const FetchPtr& f) {
    return f->extent().contains({offset, 1});
  });
  return found != fetches.end() ? *found : nullptr;
}

// Only a prefetch can be promoted. A warm-up's fetch may wait behind megabytes, or under a limit of its own.
bool would_hold_up(const Fetch& fetch, const Miss& miss) {
  return fetch.miss.io_class == IoClass::kBackground && !fetch.miss.prefetch_handle && !fetch.status &&
         !fetch.on_disk && miss.io_class == IoClass::kDemand && !miss.prefetch_handle;
}

// A bad sector may be one that this read never asked for, and another's prefetch can be given up.
bool is_of_no_use(const Fetch& fetch, Extent part, bool own) {
  if (!own && !fetch.shareable) return true;
  if (fetch.status == Status::kOk) return false;
  return (fetch.status == Status::kMediumError && part != fetch.extent()) ||
         (!own && fetch.miss.prefetch_handle);
}

}  // namespace

Task<FetchTable::Assembled> FetchTable::read(const Miss& miss, uint64_t disk_bytes, SliceList& out) {
  // The cached pieces are pinned from here on, so the fetches cannot evict them from under this read.
  Pieces pieces = survey(cache_, volume_, miss.range);
  Assembled assembled;
  for (const Planned wanted : plan(miss, pieces, disk_bytes, assembled.shared))
    assembled.started.push_back(start(wanted, miss));
  Gate hurrying(scheduler_);
  if (!assembled.shared.empty()) hurrying.spawn(hurry_once_wanted(assembled.shared, miss.prefetch_handle));
  for (Cache::Piece& piece : pieces) {
    if (piece.data.empty()) {
      assembled.status = co_await collect(piece.extent, miss, assembled, out);
      if (assembled.status != Status::kOk) break;
    } else {
      assembled.hit_bytes += piece.extent.length;
      out.push_back(std::move(piece.data));
    }
  }
  co_return assembled;
}

void FetchTable::prefetch(const Miss& miss, uint64_t disk_bytes) {
  Fetches shared;
  for (const Planned wanted : plan(miss, survey(cache_, volume_, miss.range), disk_bytes, shared))
    start(wanted, miss);
}

FetchPtr FetchTable::watch(Extent range) {
  FetchPtr fetch = make_fetch(range, {});
  fetch->shareable = false;
  return fetch;
}

void FetchTable::invalidate_in_flight(Extent range) {
  current_.for_each_overlapping(range, [](Fetch& fetch) {
    fetch.unlink();
    if (fetch.miss.prefetch_handle && !fetch.sent) fetch.miss.prefetch_handle->cancel();
  });
}

void FetchTable::give_up_prefetching() {
  prefetching_ = false;
  invalidate_in_flight(kWholeVolume);
  for (Fetch& fetch : prefetches_) fetch.miss.prefetch_handle->cancel();
}

RecycledVector<FetchTable::Planned> FetchTable::plan(const Miss& miss, const Pieces& pieces,
                                                     uint64_t disk_bytes, Fetches& shared) {
  std::vector<Extent> under_way;
  current_.for_each_overlapping(Extent::between(pieces.front().extent.offset, pieces.back().extent.end()),
                                [&](Fetch& fetch) {
                                  if (!fetch.shareable || would_hold_up(fetch, miss)) return;
                                  fetch.joined = true;
                                  shared.push_back(fetch.self.lock());
                                  under_way.push_back(fetch.extent());
                                });
  RecycledVector<Planned> planned;
  if (const DiskCache* disk_cache = cache_.disk_cache_of(volume_)) {
    for (const Extent run : runs_on_disk(pieces, *disk_cache)) {
      // A fetch from afar may have to wait for a link that is down.
      const auto brings_it = [&](const FetchPtr& other) {
        return other->on_disk && other->extent().contains(run);
      };
      if (std::ranges::none_of(shared, brings_it)) planned.push_back({run, true});
    }
    if (planned.size() == 1 && pieces.size() == 1 && planned.front().range == pieces.front().extent)
      return planned;
    for (const Planned run : planned) under_way.push_back(run.range);
  }
  std::sort(under_way.begin(), under_way.end(), [](Extent a, Extent b) { return a.offset < b.offset; });
  for (const Extent range : plan_fetches(pieces, under_way, disk_bytes)) planned.push_back({range});
  return planned;
}

FetchPtr FetchTable::make_fetch(Extent range, Miss miss) {
  auto fetch = make_recycled<Fetch>(scheduler_, range, std::move(miss));
  fetch->self = fetch;
  current_.insert(*fetch);
  return fetch;
}

FetchPtr FetchTable::start(Planned planned, const Miss& miss) {
  FetchPtr fetch = make_fetch(planned.range, miss);
  fetch->on_disk = planned.on_disk;
  gate_.spawn(run(fetch));
  return fetch;
}

Task<> FetchTable::run(FetchPtr fetch) {
  const std::shared_ptr<PrefetchHandle>& prefetch_handle = fetch->miss.prefetch_handle;
  std::optional<PrefetchQueue::Place> place;
  if (prefetch_handle) {
    prefetches_.push_back(*fetch);
    if (!prefetching_) prefetch_handle->cancel();
    if (!fetch->miss.skips_queue) {
      place.emplace(queue_, *prefetch_handle, fetch->extent().length);
      co_await place->turn();
    }
  } else if (!fetch->on_disk && !fetch->extent().overlaps(given_up_)) {
    queue_.note_demand();
  }
  if (is_cancelled(prefetch_handle)) {
    fetch->finish(Status::kNotReady);
  } else {
    fetch->sent = true;
    co_await fetcher_(*fetch);
  }
  fetch->unlink();
}

// A read that waits for a prefetch waits as well for the prefetches that this one shares. One that is
// cancelled stops waiting for them.
Task<> FetchTable::hurry_once_wanted(const Fetches& shared, std::shared_ptr<PrefetchHandle> prefetch_handle) {
  while (prefetch_handle && prefetch_handle->in_background()) co_await prefetch_handle->changed.wait();
  for (const FetchPtr& fetch : shared) {
    if (is_cancelled(prefetch_handle)) {
      fetch->finished.notify();
    } else if (fetch->miss.prefetch_handle) {
      hurry(*fetch);
    }
  }
}

// On a congested link, a read fetches its own bytes rather than a whole prefetch.
void FetchTable::hurry(Fetch& prefetch) {
  if (!prefetch.sent && queue_.congested()) {
    // A long read gives up several.
    const Extent range = prefetch.extent();
    given_up_ =
        Extent::between(given_up_.end() == range.offset ? given_up_.offset : range.offset, range.end());
    prefetch.miss.prefetch_handle->cancel();
  } else {
    prefetch.miss.prefetch_handle->promote();
  }
}

Task<Status> FetchTable::collect(Extent hole, const Miss& miss, Assembled& assembled, SliceList& out) {
  while (!hole.empty()) {
    FetchPtr fetch = covering(assembled.started, hole.offset);
    const bool own = fetch != nullptr;
    if (!own) fetch = covering(assembled.shared, hole.offset);
    SG_CHECK(fetch != nullptr);
    while (!fetch->status && (own || fetch->shareable)) {
      if (!own && is_cancelled(miss.prefetch_handle)) co_return Status::kNotReady;
      co_await fetch->finished.wait();
    }

    const Extent part = hole.intersect(fetch->extent());
    if (is_of_no_use(*fetch, part, own)) {
      fetch = assembled.started.emplace_back(start({part}, miss));
      while (!fetch->status) co_await fetch->finished.wait();
    }
    if (fetch->status != Status::kOk) co_return *fetch->status;
    append_part(fetch->data, part.offset - fetch->extent().offset, part.length, out);
    hole = hole.from(part.end());
  }
  co_return Status::kOk;
}

}  // namespace splaygate::blockcache
