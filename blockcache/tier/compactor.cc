#include "blockcache/tier/compactor.h"

namespace splaygate::tier {
namespace {

constexpr Duration kPatienceWithWriter = std::chrono::seconds(1);
constexpr Duration kPauseWithoutVictim = std::chrono::milliseconds(100);
// To move a fuller segment's blocks might gain nothing.
constexpr uint64_t kFullestVictimBytes = kSegmentBytes - kSegmentBytes / 16;

}  // namespace

Compactor::Compactor(Scheduler& scheduler, Drive& drive, DiskIndex& index, BlockWriter& writer,
                     BlockReader& reader, Layout layout)
    : scheduler_(scheduler),
      drive_(drive),
      index_(index),
      writer_(writer),
      reader_(reader),
      layout_(layout),
      gate_(scheduler) {}

Task<> Compactor::close() {
  closing_ = true;
  wake();
  return gate_.drained();
}

Task<> Compactor::run() {
  while (!closing_) {
    if (!drive_.ok() || !writer_.wastes_more_than(2)) {
      co_await writer_.segment_opened().wait();
      continue;
    }
    co_await writer_.room(BlockWriter::Kind::kMoved, kSegmentBytes, scheduler_.now() + kPatienceWithWriter);
    const std::optional<uint32_t> victim = next_victim();
    bool is_vacated = false;
    if (victim) is_vacated = co_await vacate(*victim);
    if (victim && !is_vacated && index_.pinned_segments() >= layout_.segments) give_up(*victim);
    if (!is_vacated && !closing_) co_await scheduler_.sleep(kPauseWithoutVictim);
  }
}

// The next one that is no fuller than the average.
std::optional<uint32_t> Compactor::next_victim() {
  if (index_.pinned_segments() == 0) return std::nullopt;
  const uint64_t most = std::min(kFullestVictimBytes, index_.pinned_bytes() / index_.pinned_segments());
  std::optional<uint32_t> emptiest;
  for (uint32_t looks = 0; looks < layout_.segments; ++looks) {
    hand_ = (hand_ + 1) % layout_.segments;
    const uint64_t bytes = index_.pinned_in(hand_);
    if (bytes == 0 || bytes > kFullestVictimBytes || !writer_.buffered(hand_).empty()) continue;
    if (bytes <= most) return hand_;
    if (!emptiest || bytes < index_.pinned_in(*emptiest)) emptiest = hand_;
  }
  return emptiest;
}

Task<bool> Compactor::vacate(uint32_t segment) {
  const uint64_t sequence = index_.sequence(segment);
  const Pages pages = Pages::allocate(kSegmentBytes);
  const Status status = co_await drive_.read_promptly(layout_.segment_at(segment), pages);
  if (status != Status::kOk) co_return false;

  // Whole pages go first, so that no padding comes between the others.
  for (const bool whole_pages : {true, false}) {
    for (Slot slot = first_slot(segment); slot < first_slot(segment + 1); ++slot) {
      if (index_.sequence(segment) != sequence) co_return true;
      if (is_pinned(slot) && (index_.extent(slot).length % kPageBytes == 0) == whole_pages &&
          !move(slot, pages.bytes))
        co_return false;
    }
  }
  co_return true;
}

// Crashes in the middle of moves can use up the segments that are kept for them. The pins fetch these blocks
// again.
void Compactor::give_up(uint32_t segment) {
  for (Slot slot = first_slot(segment); slot < first_slot(segment + 1); ++slot) {
    if (is_pinned(slot)) writer_.remove(slot);
  }
}

// False if there is no room for it now.
bool Compactor::move(Slot slot, Bytes segment_bytes) {
  constexpr auto kMoved = BlockWriter::Kind::kMoved;
  const Entry entry = index_.entry(slot);
  const uint32_t disk_cache = index_.disk_cache_of(slot);
  const Bytes data = segment_bytes.subspan(entry.position, entry.is_hole ? 0 : entry.extent.length);
  const bool page_aligned = !entry.is_hole && data.size() % kPageBytes == 0;
  if (!entry.is_hole && !reader_.verify(reader_.run_from(slot, 0), data)) return true;
  if (!writer_.make_room(kMoved, data.size(), page_aligned)) return false;
  writer_.remove_moved(slot);
  return entry.is_hole ? writer_.append_hole(kMoved, disk_cache, entry.extent)
                       : writer_.append(kMoved, disk_cache, entry.extent.offset, data, page_aligned);
}

Task<> Compactor::split(uint32_t disk_cache, Extent range) {
  co_await split_at(disk_cache, range.offset, range);
  co_await split_at(disk_cache, range.end(), range);
}

Task<> Compactor::split_at(uint32_t disk_cache, uint64_t offset, Extent range) {
  constexpr auto kMoved = BlockWriter::Kind::kMoved;
  const auto straddling = [&] {
    const Slot slot = index_.lowest(disk_cache, {offset, kSectorBytes});
    return slot != kNoSlot && index_.extent(slot).offset < offset ? slot : kNoSlot;
  };
  // It may be moved meanwhile.
  for (int attempt = 0; attempt < 2 && straddling() != kNoSlot; ++attempt) {
    co_await writer_.room(kMoved, kSegmentBytes, scheduler_.now() + kPatienceWithWriter);
    const Slot slot = straddling();
    if (slot == kNoSlot) break;
    const Entry whole = index_.entry(slot);
    Slice data;
    if (!whole.is_hole) data = co_await reader_.read(disk_cache, whole.extent);
    if (!whole.is_hole && data.empty()) continue;
    if (!writer_.make_room(kMoved, data.size(), false) || straddling() != slot) continue;
    writer_.remove_moved(slot);
    for (const Extent part :
         {Extent::between(whole.extent.offset, range.offset), whole.extent.intersect(range),
          whole.extent.from(std::max(range.end(), whole.extent.offset))}) {
      if (part.empty()) continue;
      if (whole.is_hole) {
        writer_.append_hole(kMoved, disk_cache, part);
      } else {
        writer_.append(kMoved, disk_cache, part.offset,
                       data.bytes().subspan(part.offset - whole.extent.offset, part.length), false);
      }
    }
  }
}

}  // namespace splaygate::tier
