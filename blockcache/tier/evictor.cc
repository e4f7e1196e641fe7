#include "blockcache/tier/evictor.h"

namespace splaygate::tier {
namespace {

constexpr uint64_t kMaxHandedBytes = 16 * kKiB;
constexpr Duration kPausePerSegment = std::chrono::milliseconds(2);

}  // namespace

Evictor::Evictor(Scheduler& scheduler, Drive& drive, DiskIndex& index, BlockWriter& writer,
                 BlockReader& reader, Layout layout)
    : scheduler_(scheduler),
      drive_(drive),
      index_(index),
      writer_(writer),
      reader_(reader),
      layout_(layout),
      gate_(scheduler) {}

void Evictor::set_sink(uint32_t disk_cache, blockcache::DiskCache::Sink sink) {
  sinks_.erase(disk_cache);
  if (!sink || closing_) return;
  sinks_.emplace(disk_cache, std::move(sink));
  if (gate_.empty()) gate_.spawn(run());
}

Task<> Evictor::close() {
  closing_ = true;
  sinks_.clear();
  writer_.segment_opened().notify();
  return gate_.drained();
}

Task<> Evictor::run() {
  uint64_t sequence = 0;
  while (!closing_) {
    co_await writer_.segment_opened().wait();
    while (!closing_ && sequence < writer_.next_sequence() + lead()) {
      sequence = std::max(sequence, writer_.next_sequence());
      co_await hand_over(writer_.segment_for(sequence));
      ++sequence;
    }
  }
}

Task<> Evictor::hand_over(uint32_t segment) {
  if (!writer_.buffered(segment).empty() || index_.pinned_in(segment) > 0) co_return;
  uint64_t from = kSegmentBytes;
  uint64_t to = 0;
  for (Slot slot = first_slot(segment); slot < first_slot(segment + 1); ++slot) {
    if (!has_taker(slot)) continue;
    const Entry entry = index_.entry(slot);
    from = std::min(from, round_down(entry.position, kPageBytes));
    to = std::max(to, round_up(entry.position + entry.extent.length, kPageBytes));
  }
  const Extent fetched = Extent::between(from, to);
  if (fetched.empty()) co_return;

  const uint64_t sequence = index_.sequence(segment);
  const Pages pages = Pages::allocate(fetched.length);
  const Status status = co_await drive_.read_promptly(layout_.segment_at(segment) + from, pages);
  if (status != Status::kOk) co_return;

  // A sink may put or drop, so each step looks again.
  for (Slot slot = first_slot(segment); segment_of(slot) == segment && index_.sequence(segment) == sequence;
       ++slot) {
    if (!has_taker(slot) || index_.pinned_in(segment) > 0) continue;
    BlockReader::Run run = reader_.run_from(slot, kMaxHandedBytes);
    if (run.extent.length > kMaxHandedBytes) run.extent.length -= index_.extent(--run.end).length;
    if (!fetched.contains({run.position, run.extent.length})) continue;
    const Bytes data = pages.bytes.subspan(run.position - from, run.extent.length);
    if (!reader_.verify(run, data)) continue;
    const uint32_t disk_cache = index_.disk_cache_of(slot);
    for (Slot gone = run.first; gone < run.end; ++gone) writer_.remove(gone);
    sinks_.at(disk_cache)(run.extent.offset, data);
  }
  co_await scheduler_.sleep(kPausePerSegment);
}

}  // namespace splaygate::tier
