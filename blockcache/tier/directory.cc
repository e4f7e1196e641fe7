#include "blockcache/tier/directory.h"

namespace splaygate::tier {

Task<std::vector<DiskCacheRecord>> Directory::load(uint64_t generation) {
  std::vector<DiskCacheRecord> records;
  const Pages pages = Pages::allocate(layout_.records * kSectorBytes);
  const Status status = co_await drive_.read(layout_.record_at(0), pages);
  for (uint32_t i = 0; i < layout_.records && status == Status::kOk; ++i) {
    const Bytes sector = pages.bytes.subspan(i * kSectorBytes, kSectorBytes);
    if (const auto record = decode_record(sector, {generation, layout_.record_at(i)}))
      records.push_back(*record);
  }
  co_return records;
}

Task<> Directory::start(uint64_t generation) {
  generation_ = generation;
  co_await write({0, layout_.records});
  open_ = true;
}

Task<> Directory::close() {
  open_ = false;
  return gate_.drained();
}

DiskCacheRecord& Directory::edit(uint32_t disk_cache) {
  if (is_open()) {
    const Extent page{round_down(disk_cache, kSectorsPerPage), kSectorsPerPage};
    if (edited_.empty()) edited_ = page;
    edited_ = Extent::between(std::min(edited_.offset, page.offset), std::max(edited_.end(), page.end()));
    if (gate_.empty()) gate_.spawn(write_edits());
  }
  return disk_caches_[disk_cache].record;
}

void Directory::forget_durable_intents(uint32_t disk_cache) {
  disk_caches_[disk_cache].durable.reset();
  disk_caches_[disk_cache].in_flight.reset();
}

Task<> Directory::write_edits() {
  co_await scheduler_.yield();
  while (!edited_.empty()) {
    const Extent records = std::exchange(edited_, {});
    co_await write(records);
  }
}

Task<> Directory::write(Extent records) {
  const auto first = static_cast<uint32_t>(records.offset);
  const uint64_t end = std::min(records.end(), disk_caches_.size());
  const Pages pages = Pages::allocate(records.length * kSectorBytes);
  std::fill(pages.bytes.begin(), pages.bytes.end(), 0);
  for (uint32_t i = first; i < end; ++i) {
    OnDisk& disk_cache = disk_caches_[i];
    encode(disk_cache.record, {generation_, layout_.record_at(i)},
           pages.bytes.subspan((i - first) * kSectorBytes));
    disk_cache.in_flight = disk_cache.record.intents;
    // Until the write ends, a crash may find either record.
    disk_cache.durable &= disk_cache.in_flight;
  }
  const Status status = co_await drive_.write(layout_.record_at(first), pages, true);
  for (uint32_t i = first; i < end && status == Status::kOk; ++i)
    disk_caches_[i].durable = disk_caches_[i].in_flight;
  written_.notify();
}

}  // namespace splaygate::tier
