#include "gateway/tier/directory.h"

namespace splaygate::tier {

Task<std::vector<ShelfRecord>> Directory::load(uint64_t generation) {
  std::vector<ShelfRecord> records;
  const Pages pages = Pages::allocate(layout_.records * kSectorBytes);
  const Status status = co_await drive_.read(layout_.record_at(0), pages);
  for (uint32_t i = 0; i < layout_.records && status == Status::kOk; ++i) {
    const Bytes sector = pages.bytes.subspan(i * kSectorBytes, kSectorBytes);
    if (const auto record = decode_record(sector, {generation, layout_.record_at(i)}))
      records.push_back(*record);
  }
  co_return records;
}

void Directory::assign(const std::vector<ShelfRecord>& records) {
  for (const ShelfRecord& record : records) shelves_.push_back({record});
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

ShelfRecord& Directory::edit(uint32_t shelf) {
  if (is_open()) {
    const Extent page{round_down(shelf, kSectorsPerPage), kSectorsPerPage};
    if (edited_.empty()) edited_ = page;
    edited_ = Extent::between(std::min(edited_.offset, page.offset), std::max(edited_.end(), page.end()));
    if (gate_.empty()) gate_.spawn(write_edits());
  }
  return shelves_[shelf].record;
}

void Directory::forget_durable_intents(uint32_t shelf) {
  shelves_[shelf].durable.reset();
  shelves_[shelf].in_flight.reset();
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
  const uint64_t end = std::min(records.end(), shelves_.size());
  const Pages pages = Pages::allocate(records.length * kSectorBytes);
  std::fill(pages.bytes.begin(), pages.bytes.end(), 0);
  for (uint32_t i = first; i < end; ++i) {
    Shelved& shelf = shelves_[i];
    encode(shelf.record, {generation_, layout_.record_at(i)},
           pages.bytes.subspan((i - first) * kSectorBytes));
    shelf.in_flight = shelf.record.intents;
    // Until the write ends, a crash may find either record.
    shelf.durable &= shelf.in_flight;
  }
  const Status status = co_await drive_.write(layout_.record_at(first), pages, true);
  for (uint32_t i = first; i < end && status == Status::kOk; ++i) shelves_[i].durable = shelves_[i].in_flight;
  written_.notify();
}

}  // namespace splaygate::tier
