#include "blockcache/tier/volume_disk_cache.h"
#include "base/block/medium_format.h"

namespace splaygate::tier {
namespace {

constexpr Duration kValidityInterval = std::chrono::seconds(1);
constexpr Duration kLoweringInterval = std::chrono::seconds(2);
constexpr uint64_t kLeastHoleBytes = 4 * kPageBytes;
// The writer's and the compactor's.
constexpr uint32_t kWorkingSegments = 4;

}  // namespace

VolumeDiskCache::VolumeDiskCache(Store& store, uint32_t number)
    : store_(store),
      number_(number),
      restored_validity_(record().validity),
      latest_validity_(record().validity),
      intents_(store, number),
      validity_changed_(store.scheduler),
      closed_(store.scheduler),
      lowering_(store.scheduler),
      gate_(store.scheduler) {
  store_.index.reset(number_, record().tag, record().span);
  if (record().pinned) pin(0);
}

bool VolumeDiskCache::is_of(const DiskInfo& disk) const {
  return disk.is_same_disk({.sector_bytes = record().sector_bytes,
                            .identity = record().identity,
                            .target_lun = record().target_lun});
}

void VolumeDiskCache::use_disk(const DiskInfo& disk) {
  if (disk.bytes == disk_bytes_ && record().description == disk) return;
  if (record().description != disk) store_.directory.edit(number_).description = disk;
  const uint64_t known_bytes = record().disk_bytes();
  if (!is_of(disk) || disk.bytes < known_bytes) {
    DiskCacheRecord& edited = store_.directory.edit(number_);
    edited.identity = disk.identity;
    edited.target_lun = disk.target_lun;
    edited.sector_bytes = disk.sector_bytes;
    edited.span = disk.bytes;
    edited.grown_to = 0;
    disown_blocks();
    if (guarded()) intents_.raise_anew();
  } else if (disk.bytes > known_bytes || (record().target_lun == 0 && disk.target_lun != 0)) {
    DiskCacheRecord& edited = store_.directory.edit(number_);
    if (disk.bytes > known_bytes) edited.grown_to = disk.bytes;
    if (edited.target_lun == 0) edited.target_lun = disk.target_lun;
  } else if (disk.bytes == disk_bytes_) {
    return;
  }
  const Extent beyond = kWholeVolume.from(disk.bytes);
  if (store_.index.lowest(number_, beyond) != kNoSlot) {
    if (guarded()) intents_.raise(beyond);
    drop(beyond);
  }
  disk_bytes_ = disk.bytes;
  if (waiting_sink_) set_sink(std::exchange(waiting_sink_, nullptr));
  intents_.raised().notify();
}

// Stops where `put` fails.
template <class Put>
void VolumeDiskCache::for_each_gap(Extent range, Put put) const {
  SG_CHECK((range.offset | range.length) % kSectorBytes == 0);
  for (Extent rest = range.intersect({0, disk_bytes_}); !rest.empty() && !is_full();) {
    const Extent held = find(rest);
    const Extent gap = held.empty() ? rest : Extent::between(rest.offset, held.offset);
    if ((!gap.empty() && !put(gap)) || held.empty()) return;
    rest = rest.from(held.end());
  }
}

void VolumeDiskCache::put(uint64_t offset, Bytes data) {
  for_each_gap({offset, data.size()}, [&](Extent gap) {
    const Bytes missing = data.subspan(gap.offset - offset, gap.length);
    return is_pinned() ? store_run_with_holes(gap.offset, missing) : store_run(gap.offset, missing);
  });
}

void VolumeDiskCache::put_hole(Extent range) {
  for_each_gap(range, [this](Extent gap) {
    for (uint64_t i = 0; i < gap.pieces(kMaxHoleBytes); ++i) {
      if (!store_.writer.append_hole(kind(), number_, gap.piece(i, kMaxHoleBytes))) return false;
    }
    return true;
  });
}

bool VolumeDiskCache::store_run_with_holes(uint64_t offset, Bytes data) {
  size_t stored = 0;
  for (size_t at = 0; at < data.size(); at += kPageBytes) {
    const size_t from = at;
    while (at + kPageBytes <= data.size() && is_blank(data.subspan(at, kPageBytes))) at += kPageBytes;
    if (at - from < kLeastHoleBytes) continue;
    if (!store_run(offset + stored, data.subspan(stored, from - stored)) ||
        !store_.writer.append_hole(kind(), number_, {offset + from, at - from}))
      return false;
    stored = at;
  }
  return store_run(offset + stored, data.subspan(stored));
}

// Blocks of one page let a small read check no more than it needs. The last takes the remainder, so that no
// slot is spent on less than a page if that can be helped.
bool VolumeDiskCache::store_run(uint64_t offset, Bytes data) {
  const bool page_aligned = data.size() % kPageBytes == 0;
  while (!data.empty()) {
    const size_t length = data.size() <= kMaxBlockBytes ? data.size() : kPageBytes;
    if (!store_.writer.append(kind(), number_, offset, data.first(length), page_aligned)) return false;
    offset += length;
    data = data.subspan(length);
  }
  return true;
}

void VolumeDiskCache::anticipate(std::span<const uint64_t> offsets) const {
  if (!has_disk() || offsets.empty()) return;
  RecycledVector<DiskIndex::Address> addresses;
  addresses.reserve(offsets.size());
  for (const uint64_t offset : offsets) addresses.push_back({number_, offset});
  store_.index.prefetch(addresses);
}

Extent VolumeDiskCache::find(Extent range) const {
  Slot slot = has_disk() ? store_.index.lowest(number_, range) : kNoSlot;
  if (slot == kNoSlot) return {};
  Extent run = store_.index.extent(slot);
  while ((slot = store_.index.lowest(number_, range.from(run.end()).first(kSectorBytes))) != kNoSlot)
    run.length += store_.index.extent(slot).length;
  return run.intersect(range);
}

uint64_t VolumeDiskCache::next_held(Extent range) const {
  const Slot slot = has_disk() ? store_.index.lowest(number_, range) : kNoSlot;
  return slot == kNoSlot ? range.end() : std::max(range.offset, store_.index.extent(slot).offset);
}

Extent VolumeDiskCache::find_hole(Extent range) const {
  const Slot slot = has_disk() ? store_.index.lowest_hole(number_, range) : kNoSlot;
  return slot == kNoSlot ? Extent() : store_.index.extent(slot).intersect(range);
}

Task<bool> VolumeDiskCache::read(Extent range, SliceList& out) {
  if (!has_disk()) co_return false;
  Slice data = co_await store_.reader.read(number_, range);
  // The compactor may have moved it.
  if (data.empty() && is_pinned()) data = co_await store_.reader.read(number_, range);
  if (data.empty()) co_return false;
  out.push_back(std::move(data));
  ++counts_.hits;
  counts_.hit_bytes += range.length;
  co_return true;
}

void VolumeDiskCache::drop(Extent range) {
  if (store_.index.held_bytes(number_) == 0) return;
  if (range.contains(has_disk() ? Extent{0, disk_bytes_} : kWholeVolume)) return disown_blocks();
  Extent rest = range;
  for (Slot slot = kNoSlot; (slot = store_.index.lowest(number_, rest)) != kNoSlot;) {
    const Extent block = store_.index.extent(slot);
    rest = rest.from(block.end());
    if (is_pinned()) dropped_.add(store_.index.is_hole(slot) ? block.intersect(range) : block);
    if (store_.index.is_hole(slot) && !range.contains(block)) {
      cut_hole(slot, range);
    } else {
      store_.writer.remove(slot);
    }
  }
}

void VolumeDiskCache::cut_hole(Slot slot, Extent range) {
  const Extent hole = store_.index.extent(slot);
  store_.writer.remove_moved(slot);
  for (const Extent rest : {Extent::between(hole.offset, range.offset), hole.from(range.end())}) {
    if (!rest.empty() && !store_.writer.append_hole(BlockWriter::Kind::kMoved, number_, rest))
      dropped_.add(rest);
  }
}

Task<bool> VolumeDiskCache::commit() {
  if (is_pinned()) co_await store_.writer.save();
  const bool committed = co_await store_.writer.commit();
  co_await store_.directory.flush();
  if (committed && store_.drive.ok()) co_return true;
  co_return co_await intents_.secure(kWholeVolume);
}

void VolumeDiskCache::share_doubts(std::shared_ptr<RangeSet> doubts) {
  SG_CHECK(!guarded() && lowering_.empty());
  if (store_.index.held_bytes(number_) > 0) intents_.list(*doubts);
  lowering_.spawn(lower_intents(std::move(doubts)));
}

Task<> VolumeDiskCache::lower_intents(std::shared_ptr<RangeSet> doubts) {
  for (bool is_last = false; !is_last;) {
    while (!intents_.any() && !closing_) co_await intents_.raised().wait();
    if (!closing_) co_await closed_.wait_for(kLoweringInterval);
    is_last = closing_;
    intents_.choose(is_last);
    for (const Extent range : doubts->runs()) intents_.spare(range);
    if (intents_.any_chosen()) co_await intents_.lower_chosen();
  }
}

uint64_t VolumeDiskCache::pinned_by_others() const {
  uint64_t bytes = 0;
  for (const auto& [other, reserved] : store_.reserved_bytes)
    bytes += other == number_ ? 0 : std::max(reserved, store_.index.pinned_bytes(other));
  return bytes;
}

uint64_t VolumeDiskCache::capacity_bytes() const {
  if (!store_.drive.ok()) return 0;
  const uint64_t whole = (store_.layout.segments - 1 - store_.evictor.lead()) * kSegmentBytes;
  // The compactor leaves up to half of the rest in segments that the writer passes over.
  const uint64_t others = pinned_by_others();
  const uint64_t taken = std::max(others, others > 0 ? store_.index.pinned_segments() * kSegmentBytes : 0);
  return whole - std::min(whole, taken + whole / 64);
}

// The rest keeps the compactor from having to move nearly full segments.
uint64_t VolumeDiskCache::pin_room() const {
  if (!store_.drive.ok() || store_.layout.segments <= kWorkingSegments) return 0;
  const uint64_t limit = (store_.layout.segments - kWorkingSegments) * (kSegmentBytes / 8 * 7);
  return limit - std::min(limit, pinned_by_others());
}

// Holes and short blocks take a little more than a reservation has counted.
bool VolumeDiskCache::is_full() const {
  if (!is_pinned()) return false;
  const uint64_t room = std::max(pin_room(), store_.reserved_bytes.at(number_));
  return store_.index.pinned_bytes(number_) >= room + room / 64;
}

void VolumeDiskCache::pin(uint64_t bytes) {
  store_.reserved_bytes[number_] = bytes;
  store_.index.set_pinned(number_, true);
  if (!record().pinned) store_.directory.edit(number_).pinned = true;
  store_.compactor.wake();
}

void VolumeDiskCache::unpin() {
  store_.reserved_bytes.erase(number_);
  store_.index.set_pinned(number_, false);
  if (record().pinned) store_.directory.edit(number_).pinned = false;
  dropped_.clear();
}

void VolumeDiskCache::disown_blocks() {
  store_.directory.edit(number_).tag = store_.draw_nonce();
  store_.index.reset(number_, record().tag, record().span);
}

void VolumeDiskCache::set_validity(const blockcache::ValidityToken& token) {
  if (latest_validity_ == token || closing_) return;
  latest_validity_ = token;
  if (is_validity_urgent()) validity_changed_.notify();
  if (gate_.empty()) gate_.spawn(save_validity());
}

// Without it a restart restores nothing, or is wrong about being the owner.
bool VolumeDiskCache::is_validity_urgent() const {
  return !record().validity || record().validity->ownership != latest_validity_->ownership;
}

Task<> VolumeDiskCache::save_validity() {
  while (store_.directory.is_open() && latest_validity_ != record().validity) {
    if (!closing_ && !is_validity_urgent()) co_await validity_changed_.wait_for(kValidityInterval);
    const std::optional<blockcache::ValidityToken> token = latest_validity_;
    const bool committed = co_await store_.writer.commit();
    if (!committed) break;
    store_.directory.edit(number_).validity = token;
  }
}

Task<> VolumeDiskCache::close() {
  closing_ = true;
  closed_.notify();
  validity_changed_.notify();
  intents_.raised().notify();
  co_await lowering_.drained();
  co_await gate_.drained();
}

void VolumeDiskCache::for_each_held(uint64_t granule_bytes, const std::function<void(Extent)>& visit) const {
  Extent run;
  for (Slot slot = kNoSlot; (slot = store_.index.lowest(number_, kWholeVolume.from(run.end()))) != kNoSlot;) {
    const Extent block = store_.index.extent(slot);
    const uint64_t from = round_down(block.offset, granule_bytes);
    if (from > run.end()) {
      if (!run.empty()) visit(run);
      run.offset = from;
    }
    run = Extent::between(run.offset, round_up(block.end(), granule_bytes));
  }
  if (!run.empty()) visit(run);
}

blockcache::DiskCache::Counts VolumeDiskCache::counts() const {
  return {counts_.hits, counts_.hit_bytes, store_.index.held_bytes(number_), store_.index.hole_bytes(number_),
          store_.index.pinned_bytes(number_)};
}

void VolumeDiskCache::set_sink(Sink sink) {
  if (has_disk()) return store_.evictor.set_sink(number_, std::move(sink));
  waiting_sink_ = std::move(sink);
}

}  // namespace splaygate::tier
