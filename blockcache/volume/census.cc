#include "blockcache/volume/census.h"

namespace splaygate::blockcache {
namespace {

constexpr size_t kRecordsPerCensusStep = 512;
constexpr Duration kLongCensus = std::chrono::milliseconds(100);
constexpr int kRestPerCensus = 19;

uint64_t bytes_held_in(const DiskCache& disk_cache, Extent range) {
  uint64_t bytes = 0;
  for (Extent run; !range.empty() && !(run = disk_cache.find(range)).empty(); range = range.from(run.end()))
    bytes += run.length;
  return bytes;
}

}  // namespace

Task<> Census::take() {
  const Time began = scheduler_.now();
  if (began < next_) co_return;
  std::map<VolumeId, uint64_t> in_both;
  for (size_t record = 0; record < cache_.records();) {
    if (const Block* block = cache_.block_in(record)) {
      if (const DiskCache* disk_cache = cache_.disk_cache_of(block->volume()))
        in_both[block->volume()] += bytes_held_in(*disk_cache, block->extent());
    }
    if (record++ % kRecordsPerCensusStep != 0) continue;
    if (cache_.any_disk_cache() == nullptr) break;
    co_await scheduler_.when_idle();
  }
  local_.clear();
  for (size_t number = 0; number < cache_.volumes(); ++number) {
    const auto volume = static_cast<VolumeId>(number);
    const DiskCache* disk_cache = cache_.disk_cache_of(volume);
    const uint64_t in_memory = cache_.held_bytes(volume);
    const uint64_t on_disk = disk_cache != nullptr ? disk_cache->counts().held_bytes : 0;
    if (in_memory + on_disk > 0)
      local_[volume] = in_memory + on_disk - std::min({in_both[volume], in_memory, on_disk});
  }
  const Duration taken = scheduler_.now() - began;
  if (taken >= kLongCensus) next_ = scheduler_.now() + kRestPerCensus * taken;
}

}  // namespace splaygate::blockcache
