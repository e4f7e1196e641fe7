#include "blockcache/tier/block_writer.h"

#include "base/block/medium_format.h"

namespace splaygate::tier {
namespace {

constexpr size_t kMaxBuffers = 8;
// That only moves may take, so that segments can always be freed.
constexpr uint32_t kSegmentsForMoves = 2;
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
      striking_(scheduler),
      gate_(scheduler) {}

void BlockWriter::start(uint64_t generation) {
  generation_ = generation;
  for (uint32_t segment = 0; segment < layout_.segments; ++segment)
    next_sequence_ = std::max(next_sequence_, index_.sequence(segment) + 1);
  gate_.spawn(run());
}

Task<> BlockWriter::close() {
  co_await striking_.drained();
  closing_ = true;
  work_.notify();
  co_await gate_.drained();
  if (drive_.ok()) co_return;
  open_.clear();
  spare_buffers_.clear();
}

void BlockWriter::abort() {
  work_.notify();
  round_ended_.notify();
}

bool BlockWriter::wastes_more_than(uint64_t quarters) const {
  const uint64_t pinned = index_.pinned_bytes();
  const uint64_t whole = layout_.segments * kSegmentBytes;
  return index_.pinned_segments() * kSegmentBytes > pinned + (whole - std::min(whole, pinned)) / 4 * quarters;
}

size_t BlockWriter::buffers_for(Kind kind) const {
  if (kind == Kind::kMoved || index_.pinned_segments() == 0) return max_open_;
  if (index_.pinned_segments() + kSegmentsForMoves >= layout_.segments) return 0;
  if (kind == Kind::kPinned) return max_open_ - max_open_ / 8;
  return wastes_more_than(3) ? 0 : max_open_ - max_open_ / 4;
}

bool BlockWriter::make_room(Kind kind, uint64_t bytes, bool page_aligned) {
  const size_t buffers = buffers_for(kind);
  if (closing_ || !drive_.ok() || (open_.size() > buffers && (buffers > 0 || kind == Kind::kOrdinary)))
    return false;
  if (!open_.empty() && !open_.back().full) {
    OpenSegment& last = open_.back();
    last.full = last.filled.slots == kSlotsPerSegment ||
                round_up(last.filled.bytes, page_aligned ? kPageBytes : kSectorBytes) + bytes > kSegmentBytes;
    if (last.full || last.filled.slots == last.sent.slots) work_.notify();
    if (!last.full) return true;
  }
  return open_.size() < buffers && open_segment();
}

bool BlockWriter::append(Kind kind, uint32_t disk_cache, uint64_t offset, Bytes data, bool page_aligned) {
  if (!make_room(kind, data.size(), page_aligned)) return false;
  const OpenSegment& open = open_.back();
  const uint64_t position = round_up(open.filled.bytes, page_aligned ? kPageBytes : kSectorBytes);
  uint8_t* const memory = open.buffer.bytes.data();
  std::fill(memory + open.filled.bytes, memory + position, 0);
  std::copy(data.begin(), data.end(), memory + position);
  const uint64_t tag = index_.tag(disk_cache);
  add_entry(disk_cache, {tag, {offset, data.size()}, position, checksum_at(tag, offset, data)},
            position + data.size());
  return true;
}

bool BlockWriter::append_hole(Kind kind, uint32_t disk_cache, Extent range) {
  if (!make_room(kind, 0, false)) return false;
  add_entry(disk_cache, {.tag = index_.tag(disk_cache), .extent = range, .is_hole = true},
            open_.back().filled.bytes);
  return true;
}

void BlockWriter::add_entry(uint32_t disk_cache, const Entry& entry, uint64_t bytes) {
  OpenSegment& open = open_.back();
  index_.insert(first_slot(open.segment) + open.filled.slots, disk_cache, entry);
  open.filled = {bytes, open.filled.slots + 1, ++appends_};
}

bool BlockWriter::open_segment() {
  const auto is_taken = [this](uint32_t segment) {
    const auto moved = moved_.lower_bound(first_slot(segment));
    return index_.pinned_in(segment) > 0 || (moved != moved_.end() && segment_of(moved->first) == segment) ||
           find_open(segment) != nullptr;
  };
  uint64_t sequence = next_sequence_;
  while (is_taken(segment_for(sequence))) {
    if (++sequence == next_sequence_ + layout_.segments) return false;
  }
  if (spare_buffers_.empty()) spare_buffers_.push_back(Pages::allocate(kSegmentBytes));
  const uint32_t segment = segment_for(sequence);
  index_.reuse(segment, sequence);
  next_sequence_ = sequence + 1;
  // A drop no longer finds the evicted blocks, so a commit must wait until the medium has lost them too.
  rewrite_summary(segment);
  const Fill empty{.appends = appends_};
  open_.push_back({segment, std::move(spare_buffers_.back()), empty, empty, empty});
  spare_buffers_.pop_back();
  work_.notify();
  segment_opened_.notify();
  return true;
}

Task<> BlockWriter::room(Kind kind, uint64_t bytes, Time deadline) {
  const size_t needed = std::clamp<size_t>(round_up(bytes, kSegmentBytes) / kSegmentBytes, 1,
                                           std::max<size_t>(max_open_ / 2, 1));
  while (drive_.ok() && !closing_ && open_.size() + needed > buffers_for(kind) && scheduler_.now() < deadline)
    co_await round_ended_.wait_until(deadline);
}

const BlockWriter::OpenSegment* BlockWriter::find_open(uint32_t segment) const {
  if (open_.empty() || index_.sequence(segment) < index_.sequence(open_.front().segment)) return nullptr;
  return &*std::ranges::find(open_, segment, &OpenSegment::segment);
}

Bytes BlockWriter::buffered(uint32_t segment) const {
  const OpenSegment* open = find_open(segment);
  return open != nullptr ? open->buffer.bytes : Bytes();
}

void BlockWriter::remove(Slot slot) {
  index_.erase(slot);
  rewrite_summary(segment_of(slot));
}

void BlockWriter::remove_moved(Slot slot) {
  if (closing_) return remove(slot);
  moved_[slot] = index_.entry(slot);
  index_.erase(slot);
  ++moves_;
  if (striking_.empty()) striking_.spawn(strike_moved());
}

Task<> BlockWriter::strike_moved() {
  co_await scheduler_.yield();
  while (struck_moves_ < moves_) {
    const uint64_t moves = moves_;
    const std::map<Slot, Entry> saved = moved_;
    co_await save();
    for (const auto& entry : saved) {
      moved_.erase(entry.first);
      rewrite_summary(segment_of(entry.first));
    }
    struck_moves_ = moves;
    round_ended_.notify();
  }
}

void BlockWriter::rewrite_summary(uint32_t segment) {
  if (is_queued_[segment]) return;
  if (queue_.empty()) work_.notify();
  is_queued_[segment] = true;
  queue_.push_back(segment);
  ++queued_;
}

Task<bool> BlockWriter::commit() {
  for (const uint64_t moves = moves_; struck_moves_ < moves;) co_await round_ended_.wait();
  co_return co_await sync_summaries();
}

Task<bool> BlockWriter::save() {
  const uint64_t needed = awaited_appends_ = appends_;
  work_.notify();
  while (drive_.ok() && saved_appends() < needed && !gate_.empty()) co_await round_ended_.wait();
  co_return co_await sync_summaries();
}

uint64_t BlockWriter::saved_appends() const {
  for (const OpenSegment& open : open_) {
    if (open.saved.slots < open.filled.slots) return open.saved.appends;
  }
  return appends_;
}

Task<bool> BlockWriter::sync_summaries() {
  const uint64_t needed = awaited_ = queued_;
  work_.notify();
  while (drive_.ok() && synced_ < needed && !gate_.empty()) co_await round_ended_.wait();
  co_return drive_.ok() && synced_ >= needed;
}

bool BlockWriter::has_urgent_work() const {
  return synced_ < awaited_ || saved_appends() < awaited_appends_ ||
         (!open_.empty() && (open_.front().full || !open_.back().emptied));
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
    co_await round(everything || saved_appends() < awaited_appends_);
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
  if (from == end) return;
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
      if (const auto moved = moved_.find(slot); slot < end && moved != moved_.end()) entry = moved->second;
      ++slot;
    }
    encode(summary, {generation_, layout_.summary_at(segment) + at}, page.bytes.subspan(at));
  }
  return drive_.write(layout_.summary_at(segment), page, false);
}

}  // namespace splaygate::tier
