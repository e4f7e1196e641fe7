#include "gateway/scsi/block_commands.h"

#include <boost/container/static_vector.hpp>
#include "gateway/scsi/transfer.h"

namespace splaygate::scsi {
namespace {

constexpr Flag<1, 0x02> kPreFetchImmediate;
constexpr uint64_t kMaxPreFetchBytes = 64 * kMiB;
constexpr uint64_t kPreFetchStepBytes = kMiB;

bool is_read(const Cdb& cdb) {
  const auto opcode = Opcode{cdb.get(kOpcode)};
  return opcode == Opcode::kRead10 || opcode == Opcode::kRead16 || opcode == Opcode::kRead12 ||
         opcode == Opcode::kRead6;
}

bool is_write(const Cdb& cdb) {
  const auto opcode = Opcode{cdb.get(kOpcode)};
  return opcode == Opcode::kWrite10 || opcode == Opcode::kWrite16 || opcode == Opcode::kWrite12 ||
         opcode == Opcode::kWrite6;
}

}  // namespace

bool try_read(const Command& command, uint64_t initiator, Device& device, const DiskInfo& disk,
              Reply& reply) {
  if (!is_read(command.cdb)) return false;
  const Transfer transfer = Transfer::of(command.cdb, disk);
  if (transfer.refusal || transfer.fua || transfer.range.empty() ||
      transfer.range.length > command.data_in_limit ||
      !device.try_read({transfer.range, initiator}, reply.data_in)) {
    return false;
  }
  reply.transfer_bytes = transfer.range.length;
  reply.repeatable = true;
  return true;
}

bool is_local_transfer(const Cdb& cdb, Device& device, const DiskInfo& disk) {
  if (!is_read(cdb) && !is_write(cdb)) return false;
  const Transfer transfer = Transfer::of(cdb, disk);
  return !transfer.refusal && !transfer.range.empty() && device.is_local(transfer.range, is_write(cdb));
}

void anticipate_reads(std::span<const Cdb> cdbs, Device& device, const DiskInfo& disk) {
  boost::container::static_vector<uint64_t, kMaxAnticipated> offsets;
  for (const Cdb& cdb : cdbs) {
    const std::optional<Extent> range = is_read(cdb) ? Sectors::of(cdb).on(disk) : std::nullopt;
    if (range) offsets.push_back(range->offset);
  }
  device.anticipate({offsets.data(), offsets.size()});
}

Task<> run_read(const Execution& execution) {
  const Transfer transfer = Transfer::of(execution.cdb(), *execution.disk);
  if (transfer.refusal) co_return execution.fail(*transfer.refusal);
  execution.reply.transfer_bytes = transfer.range.length;
  execution.reply.repeatable = true;
  const uint64_t wanted = std::min<uint64_t>(transfer.range.length, execution.command.data_in_limit);
  const uint64_t skipped = execution.command.data_in_delivered;
  if (wanted <= skipped) co_return;

  Status status = Status::kOk;
  // What a FUA read returns must be on the medium.
  if (transfer.fua) status = co_await execution.unit().flush(execution.initiator(), false);
  SliceList data;
  if (status == Status::kOk) {
    const Extent range = transfer.range.first(round_up(wanted, execution.disk->sector_bytes));
    const ReadRequest request(range.from(range.offset + skipped), execution.initiator());
    status = co_await execution.unit().device().read(request, data);
  }
  if (status == Status::kOk) append_part(data, 0, wanted - skipped, execution.reply.data_in);
  execution.conclude(status, sense::kReadError);
}

Task<> run_write(const Execution& execution) {
  const Transfer transfer = Transfer::of(execution.cdb(), *execution.disk);
  if (transfer.refusal) co_return execution.fail(*transfer.refusal);
  WriteOp change = WriteOp::write(transfer.range.offset, transfer.data_given(execution), transfer.fua);
  if (change.extent.empty()) co_return;
  const Status status = co_await execution.change(std::move(change));
  execution.conclude(status, sense::kWriteError);
}

// Always covers the whole disk, and always waits: IMMED would hide a failure.
Task<> run_synchronize_cache(const Execution& execution) {
  if (!Sectors::of(execution.cdb()).on(*execution.disk)) co_return execution.fail(sense::kOutOfRange);
  const Status status = co_await execution.unit().flush(execution.initiator(), true);
  execution.conclude(status, sense::kWriteError);
}

// GOOD rather than CONDITION MET, which would promise that all of the range is cached.
Task<> run_pre_fetch(const Execution& execution) {
  std::optional<Extent> range = Sectors::of(execution.cdb()).on(*execution.disk);
  if (!range) co_return execution.fail(sense::kOutOfRange);
  if (range->empty()) range = Extent::between(range->offset, execution.disk->bytes);

  const bool immediate = execution.cdb().get(kPreFetchImmediate);
  Status status = Status::kOk;
  for (Extent rest = range->first(kMaxPreFetchBytes);
       !rest.empty() && status == Status::kOk && !execution.progress.aborted;) {
    const Extent step = immediate ? rest : rest.first(kPreFetchStepBytes);
    const std::optional<Grant> memory = co_await execution.unit().scratch().take(immediate ? 0 : step.length);
    status = co_await execution.unit().device().warm(step, immediate);
    rest = rest.from(step.end());
  }
  execution.conclude(status, sense::kReadError);
}

}  // namespace splaygate::scsi
