#include "blockcache/tier/volume_disk_cache.h"

namespace splaygate::tier {
namespace {

constexpr Duration kValidityInterval = std::chrono::seconds(1);

}  // namespace

VolumeDiskCache::VolumeDiskCache(Store& store, uint32_t number)
    : store_(store),
      number_(number),
      restored_validity_(record().validity),
      latest_validity_(record().validity),
      intents_(store, number),
      closed_(store.scheduler),
      gate_(store.scheduler) {
  store_.index.reset(number_, record().tag, record().span);
}

bool VolumeDiskCache::is_of(const DiskInfo& disk) const {
  return disk.is_same_disk({.sector_bytes = record().sector_bytes,
                            .identity = record().identity,
                            .target_lun = record().target_lun});
}

void VolumeDiskCache::use_disk(const DiskInfo& disk) {
  const uint64_t known_bytes = std::max(record().span, record().grown_to);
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

void VolumeDiskCache::put(uint64_t offset, Bytes data) {
  SG_CHECK((offset | data.size()) % kSectorBytes == 0);
  for (Extent rest = Extent{offset, data.size()}.intersect({0, disk_bytes_}); !rest.empty();) {
    const Extent held = find(rest);
    const uint64_t missing = held.empty() ? rest.length : held.offset - rest.offset;
    if (!store_run(rest.offset, data.subspan(rest.offset - offset, missing)) || held.empty()) return;
    rest = rest.from(held.end());
  }
}

// Blocks of one page let a small read check no more than it needs. The last takes the remainder, so that no
// slot is spent on less than a page if that can be helped.
bool VolumeDiskCache::store_run(uint64_t offset, Bytes data) {
  const bool page_aligned = data.size() % kPageBytes == 0;
  while (!data.empty()) {
    const size_t length = data.size() <= kMaxBlockBytes ? data.size() : kPageBytes;
    if (!store_.writer.append(number_, offset, data.first(length), page_aligned)) return false;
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

Task<bool> VolumeDiskCache::read(Extent range, SliceList& out) {
  if (!has_disk()) co_return false;
  Slice data = co_await store_.reader.read(number_, range);
  if (data.empty()) co_return false;
  out.push_back(std::move(data));
  ++counts_.hits;
  counts_.hit_bytes += range.length;
  co_return true;
}

void VolumeDiskCache::drop(Extent range) {
  if (store_.index.held_bytes(number_) == 0) return;
  if (range.contains(has_disk() ? Extent{0, disk_bytes_} : kWholeVolume)) return disown_blocks();
  for (Slot slot = kNoSlot; (slot = store_.index.lowest(number_, range)) != kNoSlot;) {
    range = range.from(store_.index.extent(slot).end());
    store_.writer.remove(slot);
  }
}

void VolumeDiskCache::disown_blocks() {
  store_.directory.edit(number_).tag = store_.draw_nonce();
  store_.index.reset(number_, record().tag, record().span);
}

void VolumeDiskCache::set_validity(const blockcache::ValidityToken& token) {
  if (latest_validity_ == token || closing_) return;
  latest_validity_ = token;
  if (gate_.empty()) gate_.spawn(save_validity());
}

Task<> VolumeDiskCache::save_validity() {
  while (store_.directory.is_open() && latest_validity_ != record().validity) {
    if (!closing_) co_await closed_.wait_for(kValidityInterval);
    const std::optional<blockcache::ValidityToken> token = latest_validity_;
    const bool committed = co_await store_.writer.commit();
    if (committed) store_.directory.edit(number_).validity = token;
  }
}

Task<> VolumeDiskCache::close() {
  closing_ = true;
  closed_.notify();
  return gate_.drained();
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
  return {counts_.hits, counts_.hit_bytes, store_.index.held_bytes(number_)};
}

void VolumeDiskCache::set_sink(Sink sink) {
  if (has_disk()) return store_.evictor.set_sink(number_, std::move(sink));
  waiting_sink_ = std::move(sink);
}

}  // namespace splaygate::tier
