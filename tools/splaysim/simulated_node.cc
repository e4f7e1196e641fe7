#include "tools/splaysim/simulated_node.h"

#include "blockcache/volume/read_plan.h"

namespace splaygate::sim {
namespace {

using blockcache::Cache;
using blockcache::kUnitBytes;
using blockcache::Outcome;

// When more wait, the oldest are given up.
constexpr size_t kMaxQueuedPrefetches = 1024;

Extent whole_sectors(Extent range) {
  return Extent::between(round_down(range.offset, kUnitBytes), round_up(range.end(), kUnitBytes));
}

}  // namespace

SimulatedNode::SimulatedNode(const NodeSettings& settings)
    : mode_(settings.prefetch),
      cache_(settings.memory_bytes, settings.policy, Cache::Contents::kNone),
      prefetcher_(cache_),
      link_{settings.round_trip, settings.link_bytes_per_second},
      blank_(Request::kMaxTransferBytes + kMiB) {}

void SimulatedNode::serve(const Request& request) {
  if (request.extent.empty()) return;
  for (; volumes_ <= request.volume; ++volumes_) cache_.add_volume();
  const auto volume = static_cast<VolumeId>(request.volume);
  run_until(request.time);
  if (request.kind == Request::Kind::kRead) {
    const Duration start = now_;
    read(volume, whole_sectors(request.extent));
    run_until(now_ + kHitTime);
    totals_.read_time += now_ - start;
  } else {
    change(volume, whole_sectors(request.extent), request.kind);
  }
}

Totals SimulatedNode::totals() const {
  Totals totals = totals_;
  for (size_t volume = 0; volume < volumes_; ++volume) {
    const auto& counts = cache_.prefetch_ledger(static_cast<VolumeId>(volume)).counts();
    totals.prefetch.prefetched_bytes += counts.prefetched_bytes;
    totals.prefetch.read_bytes += counts.read_bytes;
    totals.prefetch.evicted_unread_bytes += counts.evicted_unread_bytes;
    totals.prefetch.changed_unread_bytes += counts.changed_unread_bytes;
  }
  return totals;
}

void SimulatedNode::read(VolumeId volume, Extent range) {
  ++totals_.read_requests;
  totals_.read_bytes += range.length;
  Outcome outcome = Outcome::kHit;
  blockcache::Pieces pinned;
  if (!cache_.read(volume, range, hit_)) {
    outcome = promote_prefetches(volume, range) ? Outcome::kLate : Outcome::kMiss;
    ++totals_.read_misses;
    if (outcome == Outcome::kLate) ++totals_.late_reads;
    pinned = survey(cache_, volume, range);
    fetch_missing(volume, range, false);
  }
  hit_.clear();

  Duration done = now_;
  for (const Cache::Piece& piece : pinned) {
    if (piece.data.empty()) done = std::max(done, arrival_of(volume, piece.extent));
  }
  const blockcache::Advice& advice = prefetcher_.observe(
      {.volume = volume, .extent = range, .outcome = outcome, .mode = mode_, .disk_bytes = kMaxVolumeBytes});
  take_advice(volume, advice);
  if (outcome != Outcome::kHit) {
    run_until(done);
    cache_.touch(volume, range);
  }
  if (advice.scan) cache_.pass_over(volume, range);
}

void SimulatedNode::change(VolumeId volume, Extent range, Request::Kind kind) {
  const bool is_write = kind == Request::Kind::kWrite;
  for (Fetch& fetch : in_flight_) {
    if (fetch.volume == volume && fetch.extent.overlaps(range)) fetch.spoiled = true;
  }
  // Writes use the link's other direction.
  run_until(now_ + link_.round_trip + kHitTime);
  if (!is_write) return cache_.drop(volume, range);
  ++totals_.write_requests;
  totals_.write_bytes += range.length;
  cache_.write(volume, range.offset, {blank_.data(), range.length});
}

// Sends the queued prefetches that overlap `range`. Returns whether any prefetch does, sent now or earlier.
bool SimulatedNode::promote_prefetches(VolumeId volume, Extent range) {
  const auto is_wanted = [&](const QueuedPrefetch& queued) {
    return queued.volume == volume && queued.prefetch.extent.overlaps(range);
  };
  for (const QueuedPrefetch& queued : queued_) {
    if (is_wanted(queued)) fetch_missing(volume, queued.prefetch.extent, true);
  }
  std::erase_if(queued_, is_wanted);
  return std::any_of(in_flight_.begin(), in_flight_.end(), [&](const Fetch& fetch) {
    return fetch.is_prefetch && !fetch.spoiled && fetch.volume == volume && fetch.extent.overlaps(range);
  });
}

void SimulatedNode::take_advice(VolumeId volume, const blockcache::Advice& advice) {
  if (advice.cancelled != blockcache::Guess::kNone)
    std::erase_if(queued_,
                  [&](const QueuedPrefetch& queued) { return queued.prefetch.guess == advice.cancelled; });
  for (const blockcache::Prefetch& prefetch : advice.prefetches()) {
    if (queued_.size() == kMaxQueuedPrefetches) queued_.pop_front();
    queued_.push_back({volume, prefetch});
  }
  send_prefetches();
}

void SimulatedNode::send_prefetches() {
  while (!queued_.empty() && prefetch_bytes_in_flight_ + queued_.front().prefetch.extent.length <=
                                 blockcache::kMaxPrefetchInFlightBytes) {
    fetch_missing(queued_.front().volume, queued_.front().prefetch.extent, true);
    queued_.pop_front();
  }
}

void SimulatedNode::fetch_missing(VolumeId volume, Extent range, bool is_prefetch) {
  std::vector<Extent> under_way;
  for (const Fetch& fetch : in_flight_) {
    if (!fetch.spoiled && fetch.volume == volume && fetch.extent.overlaps(range))
      under_way.push_back(fetch.extent);
  }
  std::sort(under_way.begin(), under_way.end(), [](Extent a, Extent b) { return a.offset < b.offset; });
  for (const Extent wanted : plan_fetches(survey(cache_, volume, range), under_way, kMaxVolumeBytes)) {
    in_flight_.push_back({volume, wanted, link_.send(now_, wanted.length), is_prefetch});
    totals_.origin_read_bytes += wanted.length;
    if (is_prefetch) prefetch_bytes_in_flight_ += wanted.length;
  }
}

Duration SimulatedNode::arrival_of(VolumeId volume, Extent range) const {
  Duration last = now_;
  for (const Fetch& fetch : in_flight_) {
    if (!fetch.spoiled && fetch.volume == volume && fetch.extent.overlaps(range)) last = fetch.arrival;
  }
  return last;
}

void SimulatedNode::run_until(Duration time) {
  while (!in_flight_.empty() && in_flight_.front().arrival <= time) {
    const Fetch fetch = in_flight_.front();
    in_flight_.pop_front();
    now_ = std::max(now_, fetch.arrival);
    const Bytes data(blank_.data(), fetch.extent.length);
    if (fetch.is_prefetch) {
      if (!fetch.spoiled) cache_.fill_prefetched(fetch.volume, fetch.extent.offset, data);
      prefetch_bytes_in_flight_ -= fetch.extent.length;
      send_prefetches();
    } else {
      cache_.fill(fetch.volume, fetch.extent.offset, data);
    }
  }
  now_ = std::max(now_, time);
}

}  // namespace splaygate::sim
