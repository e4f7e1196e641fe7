#include "blockcache/journal/overlay.h"

#include "base/block/parallel.h"
#include "blockcache/journal/loader.h"

namespace splaygate::journal {
namespace {

// With more clean runs than this, one read of them all and what lies between is cheaper, unless they are
// local.
constexpr size_t kMaxCleanReads = 16;

std::vector<Extent> gaps_between(Extent range, const std::vector<DirtyRun>& pieces) {
  std::vector<Extent> gaps;
  for (const DirtyRun& piece : pieces) {
    if (piece.extent.offset > range.offset)
      gaps.push_back(Extent::between(range.offset, piece.extent.offset));
    range = range.from(piece.extent.end());
  }
  if (!range.empty()) gaps.push_back(range);
  return gaps;
}

bool are_local(Device& below, const std::vector<Extent>& gaps) {
  return std::ranges::all_of(gaps, [&](Extent gap) { return below.is_local(gap, false); });
}

// Fills in `gaps` of a buffer that begins at `base`, with one read.
Task<Status> read_gaps(Device& below, std::span<const Extent> gaps, uint64_t initiator, uint64_t base,
                       MutableBytes buffer) {
  const Extent range = Extent::between(gaps.front().offset, gaps.back().end());
  SliceList data;
  const Status status = co_await below.read(ReadRequest(range, initiator), data);
  if (status != Status::kOk) co_return status;
  for (const Extent gap : gaps) {
    SliceList parts;
    append_part(data, gap.offset - range.offset, gap.length, parts);
    auto to = buffer.subspan(gap.offset - base).begin();
    for (const Slice& part : parts) to = std::copy(part.bytes().begin(), part.bytes().end(), to);
  }
  co_return Status::kOk;
}

// What is clean now stays right below, whatever is destaged meanwhile: that can only be newer.
Task<Status> read_once(VolumeLog& log, Device& below, ReadRequest request, Time deadline, MutableBytes buffer,
                       Status& from_journal) {
  const Extent range = request.range;
  const std::vector<DirtyRun> pieces = log.records().dirty().pieces_in(range);
  const std::vector<Extent> gaps = gaps_between(range, pieces);
  std::vector<Want> wants;
  wants.reserve(pieces.size());
  for (const auto& [extent, record] : pieces)
    wants.push_back({record, extent.offset, buffer.subspan(extent.offset - range.offset, extent.length)});

  Parallel clean(log.shared().scheduler);
  const size_t step = gaps.size() > kMaxCleanReads && !are_local(below, gaps) ? gaps.size() : 1;
  for (size_t i = 0; i < gaps.size(); i += step)
    clean.start(read_gaps(below, std::span(gaps).subspan(i, step), request.initiator, range.offset, buffer));
  from_journal = co_await load(log, std::move(wants), deadline);
  co_return co_await clean.finish();
}

}  // namespace

Task<Status> read_through(VolumeLog& log, Device& below, ReadRequest request, Time deadline, SliceList& out) {
  Buffer buffer(request.range.length);
  Status from_journal = Status::kBusy;
  while (from_journal == Status::kBusy) {
    if (log.shared().scheduler.now() >= deadline) co_return Status::kUnreachable;
    const Status status = co_await read_once(log, below, request, deadline, buffer.bytes(), from_journal);
    if (status != Status::kOk) co_return status;
  }
  if (from_journal == Status::kOk) out.push_back(std::move(buffer).freeze());
  co_return from_journal;
}

bool is_local_through(VolumeLog& log, Device& below, Extent range) {
  return are_local(below, gaps_between(range, log.records().dirty().pieces_in(range)));
}

Task<Status> allocation_through(VolumeLog& log, Device& below, Extent range, Allocation& out) {
  const std::optional<DirtyRun> dirty = log.records().dirty().first_in(range);
  if (!dirty || dirty->extent.offset > range.offset) {
    const Extent clean = dirty ? Extent::between(range.offset, dirty->extent.offset) : range;
    co_return co_await below.allocation(clean, out);
  }
  const bool is_hole = log.records()[dirty->record].reads_as_zeroes() && below.disk()->can_discard;
  out = {dirty->extent.length, !is_hole};
  co_return Status::kOk;
}

Task<Status> verify_through(VolumeLog& log, Device& below, Extent range, Duration timeout) {
  while (!range.empty()) {
    const std::optional<DirtyRun> dirty = log.records().dirty().first_in(range);
    Extent step = Extent::between(range.offset, dirty ? dirty->extent.offset : range.end());
    Status status = Status::kOk;
    if (step.empty()) {
      // A read does it, in few round trips however the dirty and the clean alternate.
      step = range.first(kMiB);
      SliceList unused;
      status = co_await read_through(log, below, step, log.shared().scheduler.now() + timeout, unused);
    } else {
      status = co_await below.verify(step);
    }
    if (status != Status::kOk) co_return status;
    range = range.from(step.end());
  }
  co_return Status::kOk;
}

}  // namespace splaygate::journal
