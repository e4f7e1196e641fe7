#include "blockcache/journal/resume_point.h"

#include <map>
#include <set>

#include "base/block/parallel.h"
#include "base/hash.h"
#include "blockcache/journal/loader.h"

namespace splaygate::journal {
namespace {

constexpr uint64_t kReadBackBytes = 32 * kKiB;
constexpr size_t kReadBacksAtOnce = 16;

// By the offset of each range unit.
using Fingerprints = std::map<uint64_t, uint64_t>;

void add_fingerprints(uint64_t offset, Bytes data, Fingerprints& out) {
  for (uint64_t at = 0; at < data.size(); at += kRangeUnitBytes)
    out[offset + at] = hash_text(text_of(data.subspan(at, kRangeUnitBytes)));
}

// What cannot be read matches nothing, and may be cured by writing it.
Task<Status> read_fingerprints(const ReadBack& read_back, Extent range, Fingerprints& out) {
  SliceList data;
  const Status status = co_await read_back(range, data);
  if (status == Status::kOk) add_fingerprints(range.offset, flatten(data).bytes(), out);
  co_return status == Status::kMediumError ? Status::kOk : status;
}

std::vector<Extent> reads_for(const RangeMap& covered) {
  std::vector<Extent> reads;
  for (const DirtyRun& piece : covered.pieces_in(kWholeVolume)) {
    for (Extent rest = piece.extent; !rest.empty(); rest = rest.from(reads.back().end())) {
      if (reads.empty() || reads.back().end() != rest.offset || reads.back().length == kReadBackBytes)
        reads.push_back({rest.offset, 0});
      reads.back().length += std::min(rest.length, kReadBackBytes - reads.back().length);
    }
  }
  return reads;
}

}  // namespace

Task<Status> find_resume_point(VolumeLog& log, Sequence end, const ReadBack& read_back, Time deadline,
                               Sequence& point) {
  const Records& records = log.records();
  const Sequence first = point = records.destaged();
  RangeMap covered;
  bool overlaps = false;
  for (Sequence record = first; record < end; ++record) {
    overlaps = overlaps || covered.overlaps(records[record].extent);
    covered.assign(records[record].extent, record);
  }
  if (!overlaps) co_return Status::kOk;

  Fingerprints held;
  const std::vector<Extent> reads = reads_for(covered);
  const Job read = [&](size_t i) { return read_fingerprints(read_back, reads[i], held); };
  Scheduler& scheduler = log.shared().scheduler;
  const Time start = scheduler.now();
  Status status = co_await run_jobs(scheduler, reads.size(), kReadBacksAtOnce, read);
  if (status != Status::kOk) co_return status;
  deadline += scheduler.now() - start;

  std::set<uint64_t> differing;    // from what the records so far leave
  std::set<uint64_t> unexplained;  // those that differed when this epoch began, and match none of its writes
  Sequence epoch_start = first;
  for (Sequence record = first; record < end; ++record) {
    const Entry entry = records[record];
    if (entry.opens_epoch) {
      if (unexplained.empty()) point = epoch_start;
      epoch_start = record;
      unexplained = differing;
    }
    Buffer data(entry.extent.length);
    std::vector<Want> wants{{record, entry.extent.offset, data.bytes()}};
    status = co_await load(log, std::move(wants), deadline);
    // The fault is not the origin's, and the log or the store reports it.
    if (status != Status::kOk) co_return Status::kBusy;
    Fingerprints written;
    add_fingerprints(entry.extent.offset, data.bytes(), written);
    for (const auto& [offset, fingerprint] : written) {
      if (const auto found = held.find(offset); found == held.end() || found->second != fingerprint) {
        differing.insert(offset);
      } else {
        differing.erase(offset);
        unexplained.erase(offset);
      }
    }
  }
  if (unexplained.empty()) point = epoch_start;
  if (differing.empty()) point = end;
  co_return Status::kOk;
}

}  // namespace splaygate::journal
