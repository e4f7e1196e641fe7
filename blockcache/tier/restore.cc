#include "blockcache/tier/restore.h"

#include <unordered_map>

#include "base/block/medium_format.h"

namespace splaygate::tier {
namespace {

constexpr uint32_t kSummariesPerRead = 256;

using DiskCachesByTag = std::unordered_map<uint64_t, uint32_t>;
using Summary = std::array<std::optional<SummarySector>, kSectorsPerPage>;

// False if the block must be struck from the medium, lest a later start accept it.
bool restore_block(Store& store, const DiskCachesByTag& disk_caches, Slot slot, const Entry& entry) {
  if (entry.extent.empty()) return true;
  const auto owner = disk_caches.find(entry.tag);
  if (owner == disk_caches.end()) return true;  // and no tag is ever used again
  const uint32_t disk_cache = owner->second;
  const DiskCacheRecord& record = store.directory.record(disk_cache);
  if (record.guarded &&
      !record.all_regions(entry.extent, [&](size_t region) { return !record.intents[region]; }))
    return false;
  // Of two copies either will do: had the data changed between them, an intent or the token would say so. The
  // older is sure to be whole, where a crash has come in the middle of a move.
  const uint64_t sequence = store.index.sequence(segment_of(slot));
  for (Slot other = kNoSlot; (other = store.index.lowest(disk_cache, entry.extent)) != kNoSlot;) {
    if (store.index.sequence(segment_of(other)) <= sequence) return false;
    store.writer.remove(other);
  }
  store.index.insert(slot, disk_cache, entry);
  return true;
}

void prefetch_places(const DiskIndex& index, const DiskCachesByTag& disk_caches, const Summary& sectors) {
  std::vector<DiskIndex::Address> addresses;
  uint64_t end = 0;
  for (const std::optional<SummarySector>& sector : sectors) {
    if (!sector) continue;
    for (const Entry& entry : sector->entries) {
      if (std::exchange(end, entry.extent.end()) == entry.extent.offset) continue;  // much the same path
      const auto owner = disk_caches.find(entry.tag);
      if (owner != disk_caches.end()) addresses.push_back({owner->second, entry.extent.offset});
    }
  }
  index.prefetch(addresses);
}

void restore_segment(Store& store, const DiskCachesByTag& disk_caches, uint64_t generation, uint32_t segment,
                     Bytes page) {
  Summary sectors;
  uint64_t sequence = 0;
  bool may_stay = true;
  for (uint32_t i = 0; i < kSectorsPerPage; ++i) {
    const Bytes sector = page.subspan(i * kSectorBytes, kSectorBytes);
    const uint64_t position = store.layout.summary_at(segment) + i * kSectorBytes;
    sectors[i] = decode_summary(sector, {generation, position});
    if (sectors[i]) {
      sequence = std::max(sequence, sectors[i]->sequence);
    } else if (!is_blank(sector) && !is_sound(sector, position)) {
      may_stay = false;  // it might read well the next time
    }
  }

  prefetch_places(store.index, disk_caches, sectors);
  store.index.reuse(segment, sequence);
  for (uint32_t i = 0; i < kSlotsPerSegment; ++i) {
    const std::optional<SummarySector>& sector = sectors[i / kEntriesPerSector];
    if (sector &&
        !restore_block(store, disk_caches, first_slot(segment) + i, sector->entries[i % kEntriesPerSector]))
      may_stay = false;
  }
  if (!may_stay) store.writer.rewrite_summary(segment);
}

}  // namespace

Task<> restore_blocks(Store& store, uint32_t disk_caches, uint64_t generation) {
  DiskCachesByTag by_tag;
  for (uint32_t disk_cache = 0; disk_cache < disk_caches; ++disk_cache)
    by_tag.emplace(store.index.tag(disk_cache), disk_cache);

  for (uint32_t first = 0; first < store.layout.segments; first += kSummariesPerRead) {
    const uint32_t count = std::min(kSummariesPerRead, store.layout.segments - first);
    const Pages pages = Pages::allocate(count * kPageBytes);
    const Status status = co_await store.drive.read(store.layout.summary_at(first), pages);
    if (status != Status::kOk) co_return;
    for (uint32_t i = 0; i < count; ++i)
      restore_segment(store, by_tag, generation, first + i, pages.bytes.subspan(i * kPageBytes, kPageBytes));
  }
}

}  // namespace splaygate::tier
