#include "blockcache/journal/scanner.h"

#include "base/block/medium_format.h"
#include "base/block/parallel.h"

namespace splaygate::journal {
namespace {

constexpr size_t kSurveyReadsAtOnce = 32;
constexpr size_t kMaxGarbledSearches = 16;
constexpr uint64_t kWindowBytes = 2 * kMiB;
// Several commits' worth: a frame that was written after a sync is found, if there is one this near.
constexpr uint64_t kSearchBytes = 8 * kMiB;

}  // namespace

Task<TableSearch> find_table(RecordStore& store) {
  TableSearch found;
  for (uint64_t copy = 0; copy < 2; ++copy) {
    Slice bytes;
    const Status status = co_await store.read({copy * kTableCopyBytes, kTableCopyBytes}, kNever, bytes);
    if (status != Status::kOk) continue;
    found.version = std::max(found.version, table_version(bytes.bytes()));
    std::optional<StreamTable> decoded = decode_table(bytes.bytes());
    if (!decoded || decoded->revision <= (found.table ? found.table->revision : 0)) continue;
    found.table = std::move(decoded);
    found.other_copy = copy ^ 1;
  }
  co_return found;
}

Task<> Scanner::survey() {
  const Job job = [this](size_t index) { return survey_segment(index); };
  co_await run_jobs(scheduler_, geometry_.segments(), kSurveyReadsAtOnce, job);
}

Task<Status> Scanner::survey_segment(uint64_t index) {
  const Extent head{geometry_.start_of(index), kMediumBlockBytes};
  Slice block;
  Status status = Status::kMediumError;
  if (geometry_.start_of(index + 1) <= store_.bytes()) status = co_await store_.read(head, kNever, block);
  if (status != Status::kOk) {
    unreadable_.push_back(index);
  } else if (const std::optional<Frame> frame = decode_frame(journal_, head.offset, block.bytes())) {
    heads_[frame->stream][frame->first] = {index, frame->first, frame->run};
    segments_in_use_ = std::max(segments_in_use_, index + 1);
  } else if (!is_blank(block.bytes())) {
    garbled_.insert(index);
  }
  co_return Status::kOk;
}

Task<> Scanner::recover(const Stream& stream, Recovered& out) {
  const std::map<Sequence, Segment>& heads = heads_[stream.id];
  out.records.restart_at(stream.tail.record);
  out.end = stream.tail;
  out.synced = stream.synced;
  for (bool more = true; more && (!stream.closed || out.end.record < stream.synced);) {
    if (const auto head = heads.find(out.end.record); head != heads.end())
      out.end = {out.end.record, geometry_.start_of(head->second.index), head->second.run};
    more = co_await follow(stream, out);
  }
  out.records.mark_synced(out.end.record);
  for (auto head = heads.lower_bound(out.end.record); head != heads.end(); ++head)
    out.beyond.push_back(head->second);
  if (!stream.closed) co_await look_beyond(stream, out);
}

Task<bool> Scanner::follow(const Stream& stream, Recovered& out) {
  const Position at = out.end;
  if (!is_in_a_segment(at.frame)) co_return false;
  const Bytes block = co_await view_header(at.frame);
  if (block.empty()) out.unreadable = true;
  const std::optional<Frame> frame = decode_frame(journal_, at.frame, block);
  // Another run's frame is the rest of a tail that was cut off, whatever its numbers are.
  if (!frame || frame->stream != stream.id || frame->run != at.run) co_return false;
  const uint64_t frame_end = frame->blocks().end();
  const bool continues = frame->first == at.record || (out.segments.empty() && frame->first < at.record);
  if (!continues || frame->end() <= at.record || frame_end > geometry_.segment_end(at.frame)) co_return false;

  const Bytes bytes = co_await view(Extent::between(at.frame, frame_end));
  if (bytes.empty()) {
    out.unreadable = true;
    co_return false;
  }
  const uint64_t segment = geometry_.segment_at(at.frame);
  for (size_t i = at.record - frame->first; i < frame->entries.size(); ++i) {
    // A later run went on from the middle of this frame, which was torn.
    if (out.end.record > at.record && heads_[stream.id].contains(out.end.record)) co_return true;
    Entry entry = frame->entries[i];
    if (!is_intact(journal_, entry, bytes.subspan(entry.data_offset, entry.data_bytes))) co_return false;
    if (out.segments.empty() || out.segments.back().index != segment)
      out.segments.push_back({segment, out.end.record, at.run});
    entry.since = scheduler_.now();
    out.records.add(entry);
    ++out.end.record;
  }
  const uint64_t next = is_frame_start(bytes.subspan(frame->used_bytes())) ? frame->used_end() : frame_end;
  out.end.frame = next < geometry_.segment_end(at.frame) ? next : 0;
  co_return true;
}

Task<> Scanner::look_beyond(const Stream& stream, Recovered& out) {
  if (!unreadable_.empty()) out.unreadable = true;  // the stream may go on there
  if (is_in_a_segment(out.end.frame)) co_await search(stream.id, out.end.frame, out);
  if (!out.beyond.empty()) co_await search(stream.id, geometry_.start_of(out.beyond.back().index), out);
  // Segments are taken lowest first, so those further on have only what was there before the journal.
  size_t searches = 0;
  for (const uint64_t index : garbled_) {
    if (out.damaged() || index > segments_in_use_ || ++searches > kMaxGarbledSearches) break;
    co_await search(stream.id, geometry_.start_of(index), out);
  }
}

Task<> Scanner::search(uint64_t stream, uint64_t address, Recovered& out) {
  const uint64_t end = std::min(address + kSearchBytes, geometry_.segment_end(address));
  for (; address < end; address = round_down(address, kMediumBlockBytes) + kMediumBlockBytes) {
    const Bytes rest = co_await view({address, kMediumBlockBytes - address % kMediumBlockBytes});
    std::vector<uint64_t> starts;
    for (size_t at = 0; at < rest.size(); at += kWordBytes) {
      if (is_frame_start(rest.subspan(at))) starts.push_back(address + at);
    }
    for (const uint64_t start : starts) {
      const Bytes header = co_await view_header(start);
      const std::optional<Frame> frame = decode_frame(journal_, start, header);
      if (frame && frame->stream == stream) out.synced = std::max(out.synced, frame->synced);
    }
  }
}

bool Scanner::is_in_a_segment(uint64_t address) const {
  return address >= kFirstSegmentAt && geometry_.segment_at(address) < geometry_.segments();
}

Task<Bytes> Scanner::view_header(uint64_t frame) {
  return view(Extent::between(frame, geometry_.segment_end(frame)).first(kMediumBlockBytes));
}

Task<Bytes> Scanner::view(Extent range) {
  if (!Extent{window_at_, window_.size()}.contains(range)) {
    window_at_ = round_down(range.offset, kMediumBlockBytes);
    window_ = {};
    const Extent ahead = Extent::between(window_at_, geometry_.segment_end(window_at_)).first(kWindowBytes);
    const Extent needed = Extent::between(window_at_, round_up(range.end(), kMediumBlockBytes));
    Status status = co_await store_.read(ahead, kNever, window_);
    // A bad block further on is no reason to give up this one.
    if (status != Status::kOk) status = co_await store_.read(needed, kNever, window_);
    if (status != Status::kOk) {
      window_ = {};
      co_return Bytes();
    }
  }
  co_return window_.bytes().subspan(range.offset - window_at_, range.length);
}

}  // namespace splaygate::journal
