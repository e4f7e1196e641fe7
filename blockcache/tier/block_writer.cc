#include "blockcache/tier/block_writer.h"

#include "base/block/medium_format.h"

namespace splaygate::tier {
namespace {

constexpr size_t kMaxBuffers = 8;
constexpr size_t kSummariesPerRound = 64;
// How long a buffer that is not full, or a removal that nobody waits for, stays in memory only.
constexpr Duration kLinger = std::chrono::milliseconds(500);

}  // namespace

BlockWriter::BlockWriter(Scheduler& scheduler, Drive& drive, DiskIndex& index, Layout layout)
    : scheduler_(scheduler),
      drive_(drive),
      index_(index),
      layout_(layout),
      max_open_(std::min<size_t>(kMaxBuffers, layout.segments)),
      is_queued_(layout.segments),
      work_(scheduler),
      round_ended_(scheduler),
      segment_opened_(scheduler),
      gate_(scheduler) {}

void BlockWriter::start(uint64_t generation) {
  generation_ = generation;
  for (uint32_t segment = 0; segment < layout_.segments; ++segment)
    next_sequence_ = std::max(next_sequence_, index_.sequence(segment) + 1);
  gate_.spawn(run());
}

Task<> BlockWriter::close() {
  closing_ = true;
  work_.notify();
  return gate_.drained();
}

void BlockWriter::abort() {
  work_.notify();
  round_ended_.notify();
}

bool BlockWriter::append(uint32_t disk_cache, uint64_t offset, Bytes data, bool page_aligned) {
  if (closing_ || !drive_.ok()) return false;
  const auto position_in = [&](const OpenSegment& open) {
    return round_up(open.filled.bytes, page_aligned ? kPageBytes : kSectorBytes);
  };
  if (!open_.empty() && !open_.back().full) {
    OpenSegment& last = open_.back();
    last.full = last.filled.slots == kSlotsPerSegment || position_in(last) + data.size() > kSegmentBytes;
    if (last.full || last.filled.slots == last.sent.slots) work_.notify();
  }
  if ((open_.empty() || open_.back().full) && !open_segment()) return false;

  OpenSegment& open = open_.back();
  const uint64_t position = position_in(open);
  uint8_t* const memory = open.buffer.bytes.data();
  std::fill(memory + open.filled.bytes, memory + position, 0);
  std::copy(data.begin(), data.end(), memory + position);
  const uint64_t tag = index_.tag(disk_cache);
  index_.insert(first_slot(open.segment) + open.filled.slots, disk_cache,
                {tag, {offset, data.size()}, position, checksum_at(tag, offset, data)});
  open.filled = {position + data.size(), open.filled.slots + 1};
  return true;
}

bool BlockWriter::open_segment() {
  if (open_.size() == max_open_) return false;
  if (spare_buffers_.empty()) spare_buffers_.push_back(Pages::allocate(kSegmentBytes));
  const uint32_t segment = segment_for(next_sequence_);
  index_.reuse(segment, next_sequence_++);
  // A drop no longer finds the evicted blocks, so a commit must wait until the medium has lost them too.
  rewrite_summary(segment);
  open_.push_back({.segment = segment, .buffer = std::move(spare_buffers_.back())});
  spare_buffers_.pop_back();
  work_.notify();
  segment_opened_.notify();
  return true;
}

Task<> BlockWriter::room(uint64_t bytes, Time deadline) {
  const size_t needed = std::clamp<size_t>(round_up(bytes, kSegmentBytes) / kSegmentBytes, 1,
                                           std::max<size_t>(max_open_ / 2, 1));
  while (drive_.ok() && !closing_ && open_.size() + needed > max_open_ && scheduler_.now() < deadline)
    co_await round_ended_.wait_until(deadline);
}

const BlockWriter::OpenSegment* BlockWriter::find_open(uint32_t segment) const {
  const uint64_t age = next_sequence_ - index_.sequence(segment);
  return age <= open_.size() ? &open_[open_.size() - age] : nullptr;
}

Bytes BlockWriter::buffered(uint32_t segment) const {
  const OpenSegment* open = find_open(segment);
  return open != nullptr ? open->buffer.bytes : Bytes();
}

void BlockWriter::remove(Slot slot) {
  index_.erase(slot);
  rewrite_summary(segment_of(slot));
}

void BlockWriter::rewrite_summary(uint32_t segment) {
  if (is_queued_[segment]) return;
  if (queue_.empty()) work_.notify();
  is_queued_[segment] = true;
  queue_.push_back(segment);
  ++queued_;
}

Task<bool> BlockWriter::commit() {
  const uint64_t needed = awaited_ = queued_;
  work_.notify();
  while (drive_.ok() && synced_ < needed && !gate_.empty()) co_await round_ended_.wait();
  co_return drive_.ok() && synced_ >= needed;
}

bool BlockWriter::has_urgent_work() const {
  return synced_ < awaited_ || (!open_.empty() && (open_.front().full || !open_.back().emptied));
}

bool BlockWriter::has_work() const {
  return has_urgent_work() || !queue_.empty() ||
         (!open_.empty() && open_.back().saved.slots < open_.back().filled.slots);
}

Task<> BlockWriter::run() {
  Time due = kNever;
  while (drive_.ok() && (has_work() || !closing_)) {
    if (!has_work()) {
      due = kNever;
      co_await work_.wait();
      continue;
    }
    due = std::min(due, scheduler_.now() + kLinger);
    while (drive_.ok() && !closing_ && !has_urgent_work() && scheduler_.now() < due)
      co_await work_.wait_until(due);
    const bool everything = closing_ || scheduler_.now() >= due;
    if (everything) {
      awaited_ = queued_;
      due = kNever;
    }
    co_await round(everything);
    round_ended_.notify();
  }
}

Task<> BlockWriter::round(bool with_partial) {
  // Two writes of one summary must not race, so each round writes it once.
  std::vector<uint32_t> summaries;
  for (; !queue_.empty() && summaries.size() < kSummariesPerRound; queue_.pop_front()) {
    summaries.push_back(queue_.front());
    is_queued_[queue_.front()] = false;
  }
  const uint64_t taken = queued_ - queue_.size();
  const size_t opened = open_.size();

  Parallel writes(scheduler_);
  for (OpenSegment& open : open_) {
    if (open.emptied) {
      if (open.full || with_partial) send_data(open, writes);
    } else if (std::find(summaries.begin(), summaries.end(), open.segment) == summaries.end()) {
      summaries.push_back(open.segment);
    }
  }
  for (const uint32_t segment : summaries) writes.start(write_summary(segment));
  co_await writes.finish();
  co_await drive_.sync();
  if (!drive_.ok()) co_return;

  synced_ = taken;
  for (size_t i = 0; i < opened; ++i) {
    OpenSegment& open = open_[i];
    open.emptied = true;
    if (open.saved.slots == open.sent.slots) continue;
    open.saved = open.sent;
    rewrite_summary(open.segment);
    awaited_ = queued_;
  }
  while (!open_.empty() && open_.front().full && open_.front().saved.slots == open_.front().filled.slots) {
    spare_buffers_.push_back(std::move(open_.front().buffer));
    open_.pop_front();
  }
}

void BlockWriter::send_data(OpenSegment& open, Parallel& writes) {
  if (open.filled.slots == open.sent.slots) return;
  // The rest of the last page stays unused, so that no page is written twice.
  const uint64_t end = round_up(open.filled.bytes, kPageBytes);
  std::fill(open.buffer.bytes.data() + open.filled.bytes, open.buffer.bytes.data() + end, 0);
  open.filled.bytes = end;
  const uint64_t from = std::exchange(open.sent, open.filled).bytes;
  writes.start(
      drive_.write(layout_.segment_at(open.segment) + from, open.buffer.part(from, end - from), false));
}

Task<Status> BlockWriter::write_summary(uint32_t segment) {
  const OpenSegment* open = find_open(segment);
  const Slot end = first_slot(segment) + (open != nullptr ? open->saved.slots : kSlotsPerSegment);
  const Pages page = Pages::allocate(kPageBytes);
  Slot slot = first_slot(segment);
  for (uint64_t at = 0; at < kPageBytes; at += kSectorBytes) {
    SummarySector summary;
    summary.sequence = index_.sequence(segment);
    for (Entry& entry : summary.entries) {
      if (slot < end && index_.holds(slot)) entry = index_.entry(slot);
      ++slot;
    }
    encode(summary, {generation_, layout_.summary_at(segment) + at}, page.bytes.subspan(at));
  }
  return drive_.write(layout_.summary_at(segment), page, false);
}

}  // namespace splaygate::tier
