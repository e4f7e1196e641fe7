#include "blockcache/tier/block_reader.h"

#include "base/block/changes.h"
#include "base/block/medium_format.h"
#include "base/preload.h"

namespace splaygate::tier {
namespace {

constexpr size_t kFetchesPerRead = 16;

Task<Slice> no_data() { co_return Slice(); }

}  // namespace

// A read of several runs. They are copied together, so that scattered small blocks pin no more than that.
struct BlockReader::Assembly {
  std::vector<Run> runs;
  Extent range;
  Buffer buffer;
  Time deadline;
};

Task<Slice> BlockReader::read(uint32_t disk_cache, Extent range) {
  std::vector<Run> runs;
  for (Extent rest = range; !rest.empty(); rest = range.from(runs.back().extent.end())) {
    const Slot slot = index_.lowest(disk_cache, rest.first(kSectorBytes));
    if (slot == kNoSlot) return no_data();
    const Run run = run_from(slot, rest.end() - index_.extent(slot).offset);
    if (run.extent.contains(range)) return fetch(run, range);
    runs.push_back(run);
  }
  return assemble(std::move(runs), range);
}

BlockReader::Run BlockReader::run_from(Slot slot, uint64_t length) const {
  const Entry first = index_.entry(slot);
  Run run{slot, slot + 1, index_.sequence(segment_of(slot)), first.position, first.extent};
  while (!first.is_hole && run.extent.length < length && segment_of(run.end) == segment_of(slot) &&
         index_.holds(run.end)) {
    const Entry next = index_.entry(run.end);
    if (next.is_hole || next.tag != first.tag || next.extent.offset != run.extent.end() ||
        next.position != run.position + run.extent.length)
      break;
    run.extent.length += next.extent.length;
    ++run.end;
  }
  return run;
}

bool BlockReader::verify(const Run& run, Bytes data) {
  // The medium has left it outside the processor's cache, and a page is too short for that to notice a
  // stream.
  preload(data.data(), std::min<size_t>(data.size(), kPageBytes));
  bool sound = true;
  for (Slot slot = run.first; slot < run.end; ++slot) {
    const Entry entry = index_.entry(slot);
    const Bytes block = data.subspan(entry.position - run.position, entry.extent.length);
    if (checksum_at(entry.tag, entry.extent.offset, block) == entry.checksum) continue;
    writer_.remove(slot);
    ++damaged_blocks_;
    sound = false;
  }
  return sound;
}

// A slot takes another block only when its segment takes another sequence number.
bool BlockReader::still_held(const Run& run) const {
  if (index_.sequence(segment_of(run.first)) != run.sequence) return false;
  for (Slot slot = run.first; slot < run.end; ++slot) {
    if (!index_.holds(slot)) return false;
  }
  return true;
}

Task<Slice> BlockReader::fetch(Run run, Extent wanted) {
  if (!still_held(run)) co_return Slice();
  if (index_.is_hole(run.first)) co_return contents_after(WriteOp::zero(wanted), wanted.length);
  const uint32_t segment = segment_of(run.first);
  const uint64_t skipped = wanted.offset - run.extent.offset;
  const Bytes buffer = writer_.buffered(segment);
  if (!buffer.empty()) co_return Slice::copy_of(buffer.subspan(run.position + skipped, wanted.length));

  const uint64_t from = round_down(run.position, kPageBytes);
  const Pages pages = drive_.pages_for_reading(round_up(run.position + run.extent.length, kPageBytes) - from);
  const Status status = co_await drive_.read_promptly(layout_.segment_at(segment) + from, pages);
  if (status != Status::kOk || !still_held(run) || !verify(run, pages.bytes.subspan(run.position - from)))
    co_return Slice();
  co_return pages.slice.part(run.position - from + skipped, wanted.length);
}

Task<Slice> BlockReader::assemble(std::vector<Run> runs, Extent range) {
  Assembly assembly{std::move(runs), range, Buffer(range.length), scheduler_.now() + Drive::kReadPatience};
  const Job job = [this, &assembly](size_t index) { return fetch_into(assembly, assembly.runs[index]); };
  const Status status = co_await run_jobs(scheduler_, assembly.runs.size(), kFetchesPerRead, job);
  if (status != Status::kOk) co_return Slice();
  for (const Run& run : assembly.runs) {
    if (!still_held(run)) co_return Slice();
  }
  co_return std::move(assembly.buffer).freeze();
}

Task<Status> BlockReader::fetch_into(Assembly& assembly, Run run) {
  if (scheduler_.now() >= assembly.deadline) co_return Status::kBusy;
  const Extent wanted = run.extent.intersect(assembly.range);
  const Slice data = co_await fetch(run, wanted);
  if (data.empty()) co_return Status::kFailed;
  std::ranges::copy(data.bytes(), &assembly.buffer.bytes()[wanted.offset - assembly.range.offset]);
  co_return Status::kOk;
}

}  // namespace splaygate::tier
