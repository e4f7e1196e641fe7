#include "gateway/scsi/block_commands.h"

#include "base/parallel.h"
#include "gateway/scsi/parameter_data.h"
#include "gateway/scsi/sectors.h"

namespace splaygate::scsi {
namespace {

constexpr size_t kDiscardsAtOnce = 16;

// A read or a write, decoded. `refusal` is set if it is not valid.
struct Transfer {
  Extent range;
  bool fua = false;
  std::optional<Sense> refusal{};
};

Transfer decode_transfer(const Cdb& cdb, const DiskInfo& disk) {
  const bool has_flags = cdb_length(cdb) > 6;
  if (has_flags && cdb.get(kProtect) != 0) return {.range = {}, .refusal = sense::kInvalidField};
  const std::optional<Extent> range = Sectors::of(cdb).on(disk);
  if (!range) return {.range = {}, .refusal = sense::kOutOfRange};
  if (range->length > kMaxTransferBytes) return {.range = {}, .refusal = sense::kInvalidField};
  return {.range = *range, .fua = has_flags && cdb.get(kFua)};
}

bool is_read(const Cdb& cdb) {
  const auto opcode = Opcode{cdb.get(kOpcode)};
  return opcode == Opcode::kRead10 || opcode == Opcode::kRead16 || opcode == Opcode::kRead12 ||
         opcode == Opcode::kRead6;
}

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

bool try_read(const Command& command, uint64_t initiator, Device& device, const DiskInfo& disk,
              Reply& reply) {
  if (!is_read(command.cdb)) return false;
  const Transfer transfer = decode_transfer(command.cdb, disk);
  if (transfer.refusal || transfer.fua || transfer.range.empty() ||
      transfer.range.length > command.data_in_limit ||
      !device.try_read({transfer.range, initiator}, reply.data_in)) {
    return false;
  }
  reply.transfer_bytes = transfer.range.length;
  return true;
}

Task<> run_read(const Execution& execution) {
  const Transfer transfer = decode_transfer(execution.cdb(), *execution.disk);
  if (transfer.refusal) co_return execution.fail(*transfer.refusal);
  execution.reply.transfer_bytes = transfer.range.length;
  const uint64_t wanted = std::min<uint64_t>(transfer.range.length, execution.command.data_in_limit);
  if (wanted == 0) co_return;

  Device& device = execution.unit().device();
  Status status = Status::kOk;
  // What a FUA read returns must be on the medium.
  if (transfer.fua) status = co_await execution.unit().flush(execution.initiator, false);
  Gather data;
  if (status == Status::kOk) {
    const Reading reading(transfer.range.first(round_up(wanted, execution.disk->sector_bytes)),
                          execution.initiator);
    status = co_await device.read(reading, data);
  }
  if (status == Status::kOk) append_part(data, 0, wanted, execution.reply.data_in);
  execution.conclude(status, sense::kReadError);
}

Task<> run_write(const Execution& execution) {
  const Transfer transfer = decode_transfer(execution.cdb(), *execution.disk);
  if (transfer.refusal) co_return execution.fail(*transfer.refusal);
  execution.reply.transfer_bytes = transfer.range.length;
  // Given less data than the CDB names, it writes the whole sectors of that, and the residual tells.
  const Slice& data = execution.command.data_out;
  const Extent range = transfer.range.first(round_down(data.size(), execution.disk->sector_bytes));
  if (range.empty()) co_return;

  // A write can be kept until a flush, and must not keep a longer buffer with it.
  Slice written = range.length == data.size() ? data : Slice::copy_of(data.bytes().first(range.length));
  Change change = Change::write(range.offset, std::move(written), transfer.fua);
  const Status status = co_await execution.unit().change(execution.initiator, std::move(change));
  execution.conclude(status, sense::kWriteError);
}

// Always covers the whole disk, and always waits: IMMED would hide a failure.
Task<> run_synchronize_cache(const Execution& execution) {
  if (!Sectors::of(execution.cdb()).on(*execution.disk)) co_return execution.fail(sense::kOutOfRange);
  const Status status = co_await execution.unit().flush(execution.initiator, true);
  execution.conclude(status, sense::kWriteError);
}

Task<> run_unmap(const Execution& execution) {
  if (!execution.disk->can_discard) co_return execution.fail(sense::kUnknownOpcode);
  if (execution.cdb().get(unmap::kAnchor)) co_return execution.fail(sense::kInvalidField);
  const size_t list_length = execution.cdb().get(unmap::kListLength);
  execution.reply.transfer_bytes = list_length;
  if (list_length == 0) co_return;

  const Bytes given = execution.command.data_out.bytes();
  std::vector<Extent> ranges;
  const std::optional<Sense> refusal =
      decode_unmap_list(given.first(std::min(list_length, given.size())), *execution.disk, ranges);
  if (refusal) co_return execution.fail(*refusal);

  Status status = Status::kOk;
  for (size_t next = 0; next < ranges.size() && status == Status::kOk;) {
    Parallel discards(execution.scheduler);
    for (const size_t end = std::min(ranges.size(), next + kDiscardsAtOnce); next < end; ++next) {
      discards.start(execution.unit().change(execution.initiator, Change::discard(ranges[next])));
    }
    status = co_await discards.finish();
  }
  execution.conclude(status, sense::kWriteError);
}

}  // namespace splaygate::scsi
