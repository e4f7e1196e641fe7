#include "gateway/scsi/provisioning_commands.h"

#include <algorithm>

#include "base/block/changes.h"
#include "base/block/parallel.h"
#include "gateway/scsi/parameter_data.h"
#include "gateway/scsi/sectors.h"

namespace splaygate::scsi {
namespace {

constexpr size_t kDiscardsAtOnce = 16;
// What a descriptor's count can hold, rounded to suit any physical block.
constexpr uint64_t kMaxStatusSectors = uint64_t{1} << 31;

// Fills `ranges` from an UNMAP parameter list, or says what is wrong with it.
std::optional<Sense> decode_unmap_list(Bytes list, const DiskInfo& disk, std::vector<Extent>& ranges) {
  if (list.size() < unmap::Header::kSize) return sense::kParameterListLength;
  const size_t declared = unmap::Header(list).get(unmap::kDescriptorBytes);
  list = list.subspan(unmap::Header::kSize);
  const size_t count = std::min(declared, list.size()) / unmap::Descriptor::kSize;
  if (count > kMaxUnmapDescriptors) return sense::kInvalidParameter;

  uint64_t total = 0;
  for (size_t i = 0; i < count; ++i) {
    const unmap::Descriptor descriptor(list.subspan(i * unmap::Descriptor::kSize));
    const std::optional<Extent> range =
        Sectors{descriptor.get(unmap::kLba), descriptor.get(unmap::kCount)}.on(disk);
    if (!range) return sense::kOutOfRange;
    total += range->length;
    if (!range->empty()) ranges.push_back(*range);
  }
  if (total > kMaxDiscardBytes) return sense::kInvalidParameter;
  return std::nullopt;
}

}  // namespace

Task<> run_unmap(const Execution& execution) {
  if (execution.cdb().get(unmap::kAnchor)) co_return execution.fail(sense::kInvalidField);
  const size_t list_length = execution.cdb().get(unmap::kListLength);
  if (list_length == 0) co_return;
  std::vector<Extent> ranges;
  if (const auto refusal = decode_unmap_list(execution.parameters(list_length), *execution.disk, ranges))
    co_return execution.fail(*refusal);

  Status status = Status::kOk;
  for (size_t next = 0; next < ranges.size() && status == Status::kOk;) {
    Parallel discards(execution.scheduler());
    for (const size_t end = std::min(ranges.size(), next + kDiscardsAtOnce); next < end; ++next) {
      discards.start(execution.change(WriteOp::discard(ranges[next])));
    }
    status = co_await discards.finish();
  }
  execution.conclude(status, sense::kWriteError);
}

Task<> run_write_same(const Execution& execution) {
  const Cdb& cdb = execution.cdb();
  const DiskInfo& disk = *execution.disk;
  const bool no_data = cdb_length(cdb) == 16 && cdb.get(write_same::kNoData);
  const Slice& sector = execution.command.data_out;
  if (cdb.get(write_same::kUnsupported) != 0 || sector.size() != (no_data ? 0 : disk.sector_bytes))
    co_return execution.fail(sense::kInvalidField);
  std::optional<Extent> range = Sectors::of(cdb).on(disk);
  if (!range || range->offset == disk.bytes) co_return execution.fail(sense::kOutOfRange);
  if (range->empty()) range = Extent::between(range->offset, disk.bytes);
  if (range->length > kMaxWriteSameBytes) co_return execution.fail(sense::kInvalidField);
  execution.reply.transfer_bytes = sector.size();

  // The UNMAP bit only permits: the range must read as the pattern afterwards (SBC-3, 4.7.3.4.4).
  const bool zeroes = std::all_of(sector.bytes().begin(), sector.bytes().end(), std::logical_not());
  WriteOp change = WriteOp::zero(*range);
  if (!zeroes || !cdb.get(write_same::kUnmap))
    change = WriteOp::fill(*range, no_data ? contents_after(change, disk.sector_bytes) : sector);
  const Status status = co_await execution.change(std::move(change));
  execution.conclude(status, sense::kWriteError);
}

// One descriptor, since each costs a round trip.
Task<> run_get_lba_status(const Execution& execution) {
  const DiskInfo& disk = *execution.disk;
  const uint64_t first = execution.cdb().get(kLba16);
  if (first >= disk.bytes / disk.sector_bytes) co_return execution.fail(sense::kOutOfRange);
  const Extent range =
      Extent::between(first * disk.sector_bytes, disk.bytes).first(kMaxStatusSectors * disk.sector_bytes);
  Allocation run{range.length, true};
  Status status = Status::kOk;
  if (disk.can_discard) status = co_await execution.unit().device().allocation(range, run);
  if (status != Status::kOk) co_return execution.conclude(status, sense::kReadError);

  lba_status::Data data;
  data.set(lba_status::kDataLength, lba_status::Data::kSize - 4);
  data.set(lba_status::kLba, first);
  data.set(lba_status::kCount, run.bytes / disk.sector_bytes);
  if (!run.mapped) data.set(lba_status::kState, lba_status::kDeallocated);
  execution.answer(data.bytes(), execution.cdb().get(lba_status::kAllocation));
}

}  // namespace splaygate::scsi
