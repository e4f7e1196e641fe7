#include "blockcache/expiry/expiry.h"

#include "base/block/parallel.h"

namespace splaygate::blockcache {
namespace {

// The sweep runs this far ahead of the deadlines, so that hits do not wait for it.
constexpr Duration kSweepLead = std::chrono::milliseconds(25);
constexpr uint64_t kSweepStepBytes = 4 * kMiB;

// As the room runs out, regions get longer: they expire early, together, and cannot be checked.
struct Grain {
  uint64_t bytes;
  size_t twentieths_of_the_room;
};
constexpr std::array<Grain, 3> kGrains{{{Fingerprint::kRegionBytes, 16}, {16 * kMiB, 19}, {kGiB, 20}}};

constexpr size_t kMaxCheckers = 8;
constexpr Duration kLongestWaitInTheQueue = std::chrono::seconds(1);

// The queue's window grows only as fetches arrive, so without any it might stay shut.
Task<> promote_at(Scheduler& scheduler, Time time, PrefetchHandle& prefetch_handle) {
  co_await scheduler.sleep_until(time);
  prefetch_handle.promote();
}

}  // namespace

Expiry::Expiry(Scheduler& scheduler, Cache& cache, PrefetchQueue& queue, Device& origin, Holder& holder,
               Parts parts)
    : scheduler_(scheduler),
      room_(cache.room_for_expiry()),
      queue_(queue),
      origin_(origin),
      holder_(holder),
      parts_(std::move(parts)),
      changed_(scheduler),
      gate_(scheduler) {}

void Expiry::set(const Consistency& consistency) {
  if (consistency == consistency_) return;
  const bool expired_before = std::exchange(consistency_, consistency).expires();
  if (!expired_before && !consistency.expires()) return;
  forget_all();
  holder_.on_expired(kWholeVolume);
}

void Expiry::forget_all() {
  room_.used -= regions_.size();
  regions_.clear();
  note_first_due();
}

void Expiry::stop() {
  stopping_ = true;
  unchecked_.clear();
  changed_.notify();
}

Expiry::Counts Expiry::counts() const {
  Counts counts = counts_;
  counts.tracked = regions_.size();
  return counts;
}

// The range is noted first, so that an origin which takes too long cannot prolong the data's life.
Task<Status> Expiry::read_and_note(ReadRequest request, SliceList& out) {
  const Extent range = request.range;
  note(range);
  if (consistency_.kind != Consistency::Kind::kPoll) co_return co_await origin_.read(request, out);

  const uint64_t disk_bytes = origin_.disk() != nullptr ? origin_.disk()->bytes : 0;
  Extent pages = Extent::between(round_down(range.offset, Fingerprint::kPageBytes),
                                 std::min(round_up(range.end(), Fingerprint::kPageBytes), disk_bytes));
  if (!pages.contains(range) || pages.length > kMaxTransferBytes) pages = range;
  PendingRead pending(pages, scheduler_.now());
  pending_.insert(pending);
  SliceList data;
  Status status = co_await origin_.read({pages, 0, request.io_class}, data);
  if (status == Status::kMediumError && pages != range) {
    pages = range;
    data.clear();
    status = co_await origin_.read({pages, 0, request.io_class}, data);
  }
  if (status != Status::kOk) co_return status;
  const Slice whole = flatten(data);
  record(pages, whole.bytes(), disk_bytes);
  out.push_back(whole.part(range.offset - pages.offset, range.length));
  co_return status;
}

Duration Expiry::lifetime_of(Extent range) const {
  const std::vector<Duration>& ttls = consistency_.part_ttls;
  if (ttls.empty()) return consistency_.ttl;
  const std::vector<Extent> parts = parts_ ? parts_() : std::vector<Extent>();
  std::optional<Duration> shortest;
  for (size_t i = 0; parts.size() == ttls.size() && i < parts.size(); ++i) {
    if (parts[i].overlaps(range)) shortest = std::min(shortest.value_or(ttls[i]), ttls[i]);
  }
  return shortest.value_or(*std::min_element(ttls.begin(), ttls.end()));
}

Expiry::Region* Expiry::find(Extent extent) {
  const auto found = regions_.find({extent.length, extent.offset});
  return found != regions_.end() ? &found->second : nullptr;
}

// There is always room for one region that is the whole volume.
Expiry::Region& Expiry::region_at(uint64_t offset) {
  Extent extent = kWholeVolume;
  for (const Grain grain : kGrains) {
    const Extent around{round_down(offset, grain.bytes), grain.bytes};
    if (find(around) == nullptr && room_.used >= room_.limit * grain.twentieths_of_the_room / 20) continue;
    extent = around;
    break;
  }
  const auto [entry, is_new] = regions_.try_emplace({extent.length, extent.offset});
  Region& region = entry->second;
  if (!is_new) return region;
  ++room_.used;
  region.extent = extent;
  region.serial = ++last_serial_;
  region.lifetime = Duration::max();
  region.first_fetched = region.current_at = scheduler_.now();
  region.awaits_check = consistency_.kind == Consistency::Kind::kPoll && extent.length == kGrains[0].bytes;
  return region;
}

void Expiry::note(Extent range) {
  const Duration lifetime = lifetime_of(range);
  while (!range.empty()) {
    Region& region = region_at(range.offset);
    region.last_fetched = scheduler_.now();
    if (lifetime < region.lifetime) {
      region.lifetime = lifetime;
      schedule(region);
    }
    range = range.from(round_down(range.offset, kGrains[0].bytes) + kGrains[0].bytes);
  }
}

// A region that is gone has been invalidated since the read began, or was a longer one all along.
void Expiry::record(Extent range, Bytes data, uint64_t disk_bytes) {
  for (Extent rest = range; !rest.empty();) {
    const Extent around{round_down(rest.offset, Fingerprint::kRegionBytes), Fingerprint::kRegionBytes};
    const Extent part = rest.intersect(around);
    rest = rest.from(part.end());
    Region* region = find(around);
    if (region == nullptr) continue;
    if (part.offset % Fingerprint::kPageBytes == 0 &&
        (part.end() % Fingerprint::kPageBytes == 0 || part.end() == disk_bytes)) {
      region->fingerprint.add(part.offset, data.subspan(part.offset - range.offset, part.length));
    } else {
      region->fingerprint.invalidate();
    }
  }
}

void Expiry::schedule(Region& region) {
  region.boost::intrusive::set_base_hook<AutoUnlink>::unlink();
  Duration left = region.lifetime - kSweepLead;
  if (region.awaits_check)
    left = std::min(left, consistency_.interval(region.current_at - region.first_fetched, region.lifetime));
  region.due = region.current_at + left;
  by_due_.insert(region);
  note_first_due();
  if (!stopping_ && !std::exchange(sweeping_, true)) gate_.spawn(sweep());
}

void Expiry::erase(Region& region) {
  --room_.used;
  regions_.erase(Key{region.extent.length, region.extent.offset});
  note_first_due();
}

void Expiry::note_first_due() {
  const Time first = by_due_.empty() ? kNever : by_due_.begin()->due + kSweepLead;
  if (first < overdue_at_ || first == kNever) changed_.notify();
  overdue_at_ = first;
}

Task<> Expiry::sweep() {
  co_await scheduler_.yield();
  while (!stopping_ && !by_due_.empty()) {
    if (const Time due = by_due_.begin()->due; scheduler_.now() < due) {
      co_await changed_.wait_until(due);
    } else {
      sweep_some();
      co_await scheduler_.when_idle();
    }
  }
  sweeping_ = false;
}

Task<> Expiry::catch_up() {
  while (overdue()) {
    sweep_some();
    if (overdue()) co_await scheduler_.when_idle();
  }
}

// Neighbours that expire together make one invalidation.
void Expiry::sweep_some() {
  std::vector<Extent> expired;
  for (uint64_t bytes = 0; bytes < kSweepStepBytes && !by_due_.empty();) {
    Region& region = *by_due_.begin();
    if (region.due > scheduler_.now()) break;
    const Extent extent = region.extent;
    bytes += extent.length;
    if (!region.awaits_check) {
      ++counts_.expired;
    } else if (begin_check(region)) {
      continue;
    }
    erase(region);
    if (expired.empty() || expired.back().end() != extent.offset) expired.push_back({extent.offset, 0});
    expired.back().length += extent.length;
  }
  for (const Extent range : expired) holder_.on_expired(range);
}

// From here on the region expires at its time, unless the check is done by then.
bool Expiry::begin_check(Region& region) {
  const bool being_read = pending_.any_overlaps(region.extent);
  if (!being_read && !holder_.is_worth_checking(region.extent, scheduler_.now() - region.last_fetched)) {
    ++counts_.unused;
    return false;
  }
  region.awaits_check = false;
  schedule(region);
  if (stopping_) return true;
  unchecked_.push_back(region);
  if (checkers_ < kMaxCheckers) gate_.spawn(run_checks());
  return true;
}

Task<> Expiry::run_checks() {
  ++checkers_;
  co_await scheduler_.yield();
  while (!unchecked_.empty()) {
    PrefetchHandle prefetch_handle(scheduler_, 0);
    PrefetchQueue::Place place(queue_, prefetch_handle, Fingerprint::kRegionBytes);
    Gate waiting(scheduler_);
    const Duration patience = std::min(kLongestWaitInTheQueue, unchecked_.front().lifetime / 32);
    waiting.spawn(promote_at(scheduler_, scheduler_.now() + patience, prefetch_handle));
    co_await place.turn();
    if (unchecked_.empty()) break;
    Region& region = unchecked_.front();
    unchecked_.pop_front();
    co_await check(region);
    co_await scheduler_.when_idle();
  }
  --checkers_;
}

// A region that cannot be checked is left to expire.
Task<> Expiry::check(Region& region) {
  const Extent extent = region.extent;
  const uint64_t serial = region.serial;
  const Time began = scheduler_.now();
  const Fingerprint expected = region.fingerprint;
  const DiskInfo* disk = origin_.disk();
  // What is being read is not in the fingerprint yet, so the check says nothing about it.
  Time vouches_for = began;
  pending_.for_each_overlapping(
      extent, [&](const PendingRead& read) { vouches_for = std::min(vouches_for, read.began); });
  if (disk == nullptr || !expected.can_be_checked()) co_return;

  Fingerprint::PageHashes hashes{};
  Parallel reads(scheduler_);
  uint64_t bytes = 0;
  const Extent whole_disk{0, disk->bytes};
  for (const Extent run : expected.runs()) {
    const Extent on_disk = whole_disk.intersect({extent.offset + run.offset, run.length});
    bytes += on_disk.length;
    if (!on_disk.empty()) reads.start(hash_run(on_disk, hashes));
  }
  const Status status = co_await reads.finish();
  if (status != Status::kOk) co_return;
  queue_.note_arrival(bytes, scheduler_.now() - began, baseline_);

  Region* checked = find(extent);
  if (checked == nullptr || checked->serial != serial) co_return;
  ++counts_.checks;
  if (!expected.matches(hashes)) {
    ++counts_.changed;
    erase(*checked);
    co_return holder_.on_expired(extent);
  }
  checked->fingerprint.simplify(expected, hashes);
  if (vouches_for <= checked->current_at) co_return;
  checked->current_at = vouches_for;
  checked->awaits_check = true;
  schedule(*checked);
}

Task<Status> Expiry::hash_run(Extent run, Fingerprint::PageHashes& hashes) {
  SliceList data;
  const Status status = co_await origin_.read({run, 0, IoClass::kBackground}, data);
  if (status == Status::kOk) Fingerprint::hash_pages(run.offset, flatten(data).bytes(), hashes);
  co_return status;
}

}  // namespace splaygate::blockcache
