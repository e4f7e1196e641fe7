#include "gateway/scsi/compare_commands.h"

#include "base/block/changes.h"
#include "gateway/scsi/transfer.h"

namespace splaygate::scsi {
namespace {

// SBC-3, 5.29.
enum class ByteCheck : uint8_t { kMediumOnly, kWholeRange, kReserved, kOneSector };
constexpr Bits<1, 0x06> kByteCheck;
constexpr Field<13, 1> kCompareCount;

constexpr uint64_t kCompareStepBytes = 512 * kKiB;
constexpr int kOrWriteAttempts = 64;

// `pattern` is what the range should hold, as a write or a fill.
Task<> compare_with(const Execution& execution, WriteOp pattern) {
  for (uint64_t i = 0; i < pattern.extent.pieces(kCompareStepBytes) && !execution.progress.aborted; ++i) {
    const Extent step = pattern.extent.piece(i, kCompareStepBytes);
    const std::optional<Grant> memory = co_await execution.unit().scratch().take(2 * step.length);
    SliceList present;
    const Status status = co_await execution.unit().device().read(step, present);
    if (status != Status::kOk) co_return execution.conclude(status, sense::kReadError);

    if (const auto at = first_difference(present, contents_after(pattern.part(step), step.length).bytes())) {
      const uint64_t offset = (step.offset - pattern.extent.offset + *at) % pattern.data.size();
      co_return execution.fail(sense::kMiscompare, {.information = static_cast<uint32_t>(offset)});
    }
  }
}

// Reads, combines, and writes on the condition that nobody else has written in between.
Task<Status> or_into(const Execution& execution, WriteOp bits) {
  const std::optional<Grant> memory = co_await execution.unit().scratch().take(3 * bits.extent.length);
  for (int attempt = 0; attempt < kOrWriteAttempts; ++attempt) {
    SliceList present;
    Status status = co_await execution.unit().device().read(bits.extent, present);
    if (status != Status::kOk) co_return status;

    Comparison unchanged{flatten(present)};
    Buffer combined(bits.extent.length);
    const Bytes old = unchanged.expected.bytes();
    std::transform(old.begin(), old.end(), bits.data.bytes().begin(), combined.bytes().begin(),
                   std::bit_or());
    WriteOp change = WriteOp::write(bits.extent.offset, std::move(combined).freeze(), bits.fua);
    change.condition = &unchanged;
    status = co_await execution.change(std::move(change));
    if (status != Status::kMiscompare) co_return status;
  }
  co_return Status::kBusy;
}

}  // namespace

Task<> run_verify(const Execution& execution) {
  const auto check = ByteCheck{execution.cdb().get(kByteCheck)};
  if (check == ByteCheck::kReserved) co_return execution.fail(sense::kInvalidField);
  const Transfer transfer =
      Transfer::of(execution.cdb(), *execution.disk,
                   check == ByteCheck::kWholeRange ? kMaxTransferBytes : kMaxDiscardBytes);
  if (transfer.refusal) co_return execution.fail(*transfer.refusal);
  if (transfer.range.empty()) co_return;

  if (check == ByteCheck::kMediumOnly) {
    const Status status = co_await execution.unit().device().verify(transfer.range);
    co_return execution.conclude(status, sense::kReadError);
  }
  WriteOp pattern = WriteOp::write(transfer.range.offset, transfer.data_given(execution));
  if (check == ByteCheck::kOneSector) {
    const Bytes sector = execution.parameters(execution.disk->sector_bytes);
    if (sector.size() != execution.disk->sector_bytes) co_return execution.fail(sense::kInvalidField);
    pattern = WriteOp::fill(transfer.range, Slice::copy_of(sector));
  }
  co_await compare_with(execution, std::move(pattern));
}

// A comparison would only be with the cache's copy of the same buffer, so the origin checks the medium.
Task<> run_write_and_verify(const Execution& execution) {
  const Transfer transfer = Transfer::of(execution.cdb(), *execution.disk);
  if (transfer.refusal) co_return execution.fail(*transfer.refusal);
  if (ByteCheck{execution.cdb().get(kByteCheck)} > ByteCheck::kWholeRange)
    co_return execution.fail(sense::kInvalidField);
  const WriteOp change = WriteOp::write(transfer.range.offset, transfer.data_given(execution), true);
  if (change.extent.empty()) co_return;
  Status status = co_await execution.change(change);
  if (status == Status::kOk) status = co_await execution.unit().device().verify(change.extent);
  execution.conclude(status, sense::kWriteError);
}

Task<> run_compare_and_write(const Execution& execution) {
  const Cdb& cdb = execution.cdb();
  const Bytes data = execution.command.data_out.bytes();
  const Sectors sectors{cdb.get(kLba16), cdb.get(kCompareCount)};
  if (cdb.get(kProtect) != 0 || data.size() != 2 * uint64_t{sectors.count} * execution.disk->sector_bytes)
    co_return execution.fail(sense::kInvalidField);
  const std::optional<Extent> range = sectors.on(*execution.disk);
  if (!range) co_return execution.fail(sense::kOutOfRange);
  execution.reply.transfer_bytes = data.size();
  if (range->empty()) co_return;

  const std::optional<Grant> memory = co_await execution.unit().scratch().take(data.size());
  Comparison condition{execution.command.data_out.part(0, range->length)};
  WriteOp change = WriteOp::write(range->offset, Slice::copy_of(data.last(range->length)), cdb.get(kFua));
  change.condition = &condition;
  const Status status = co_await execution.change(std::move(change));
  if (status == Status::kMiscompare)
    co_return execution.fail(sense::kMiscompare,
                             {.information = static_cast<uint32_t>(condition.first_difference)});
  execution.conclude(status, sense::kWriteError);
}

Task<> run_or_write(const Execution& execution) {
  const Transfer transfer = Transfer::of(execution.cdb(), *execution.disk);
  if (transfer.refusal) co_return execution.fail(*transfer.refusal);
  const WriteOp bits = WriteOp::write(transfer.range.offset, transfer.data_given(execution), transfer.fua);
  Status status = Status::kOk;
  for (uint64_t i = 0; i < bits.extent.pieces(kCompareStepBytes) && status == Status::kOk; ++i) {
    const Extent step = bits.extent.piece(i, kCompareStepBytes);
    status = co_await or_into(execution, bits.part(step));
  }
  execution.conclude(status, sense::kWriteError);
}

}  // namespace splaygate::scsi
