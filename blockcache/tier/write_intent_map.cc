#include "blockcache/tier/write_intent_map.h"

#include <fmt/core.h>

namespace splaygate::tier {

void WriteIntentMap::raise(Extent range) {
  record().all_regions(range, [&](size_t region) {
    recent_.set(region);
    chosen_.reset(region);
    if (!record().intents[region]) {
      store_.directory.edit(disk_cache_).intents.set(region);
      raised_.notify();
    }
    return true;
  });
}

void WriteIntentMap::raise_anew() {
  store_.directory.edit(disk_cache_).intents.set();
  store_.directory.forget_durable_intents(disk_cache_);
  chosen_.reset();
}

bool WriteIntentMap::cover(Extent range) const {
  if (!store_.directory.is_open()) return store_.generation.raised();
  const Regions& durable = store_.directory.durable_intents(disk_cache_);
  return record().all_regions(range, [&](size_t region) { return durable[region]; });
}

Task<bool> WriteIntentMap::secure(Extent range) {
  const Time deadline = store_.scheduler.now() + kPatience;
  raise(range);
  while (store_.directory.is_open() && !cover(range)) {
    const bool written = co_await store_.directory.written().wait_until(deadline);
    if (written || cover(range)) continue;
    store_.drive.fail(fmt::format("it held up a write for {} s", kPatience / std::chrono::seconds(1)));
  }
  if (!cover(range)) {
    store_.generation.raise();
    co_await store_.generation.settled();
  }
  co_return cover(range);
}

void WriteIntentMap::list(RangeSet& ranges) const {
  // On a disk that has grown, each intent stands for one region in every lap.
  constexpr uint64_t kMaxLaps = 16;
  const uint64_t size = record().region_bytes();
  const uint64_t regions = Extent{0, record().disk_bytes()}.pieces(size);
  if (record().intents.any() && regions > kMaxLaps * kRegions) return ranges.add(kWholeVolume);
  for (uint64_t region = 0; region < regions; ++region) {
    if (record().intents[region % kRegions]) ranges.add({region * size, size});
  }
}

void WriteIntentMap::choose(bool all) {
  chosen_ = all ? record().intents : record().intents & ~recent_;
  recent_.reset();
}

void WriteIntentMap::spare(Extent range) {
  record().all_regions(range, [&](size_t region) {
    chosen_.reset(region);
    return true;
  });
}

Task<> WriteIntentMap::lower_chosen() {
  const bool committed = co_await store_.writer.commit();
  if (committed && chosen_.any()) store_.directory.edit(disk_cache_).intents &= ~chosen_;
}

}  // namespace splaygate::tier
