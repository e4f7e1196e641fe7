#include "base/block/changes.h"

#include <algorithm>

#include "base/block/parallel.h"

namespace splaygate {
namespace {

constexpr uint64_t kFillBufferBytes = 256 * kKiB;
constexpr size_t kFillWritesAtOnce = 16;
constexpr size_t kEpochChangesAtOnce = 128;

Task<Status> zero_what_is_mapped(Device& device, Extent range, uint32_t sector_bytes) {
  const Slice sector = contents_after(WriteOp::zero(range), sector_bytes);
  while (!range.empty()) {
    Allocation run;
    Status status = co_await device.allocation(range, run);
    if (status != Status::kOk) run = {range.length, true};
    if (status != Status::kOk && !is_refusal(status)) co_return status;
    if (run.mapped)
      status = co_await device.change(
          WriteOp::fill(range.first(run.bytes), sector).in_class(IoClass::kBackground));
    if (status != Status::kOk) co_return status;
    range = range.from(range.offset + run.bytes);
  }
  co_return Status::kOk;
}

// A disk may leave what is less than a whole unit of its allocation.
Task<Status> apply_discard(Device& device, Device& for_fills, Extent range) {
  Status status = co_await device.change(WriteOp::discard(range).in_class(IoClass::kBackground));
  if (status != Status::kOk && !is_refusal(status)) co_return status;
  if (device.disk() == nullptr) co_return Status::kNotReady;
  const DiskInfo disk = *device.disk();
  if (!disk.discard_zeroes) co_return Status::kOk;

  const uint64_t unit = uint64_t{std::max(disk.discard_granularity_sectors, 1U)} * disk.sector_bytes;
  const Extent done = Extent::between(round_up(range.offset, unit), round_down(range.end(), unit));
  if (status != Status::kOk || done.empty())
    co_return co_await zero_what_is_mapped(for_fills, range, disk.sector_bytes);
  status =
      co_await zero_what_is_mapped(for_fills, Extent::between(range.offset, done.offset), disk.sector_bytes);
  if (status != Status::kOk) co_return status;
  co_return co_await zero_what_is_mapped(for_fills, range.from(done.end()), disk.sector_bytes);
}

}  // namespace

Slice contents_after(const WriteOp& change, uint64_t bytes) {
  if (change.kind == WriteOp::Kind::kWrite) return change.data.part(0, bytes);
  Buffer buffer(bytes);
  MutableBytes rest = buffer.bytes();
  const Bytes sector = change.data.bytes();
  if (sector.empty()) std::fill(rest.begin(), rest.end(), 0);
  while (!sector.empty() && !rest.empty()) {
    const size_t length = std::min(sector.size(), rest.size());
    std::copy_n(sector.begin(), length, rest.begin());
    rest = rest.subspan(length);
  }
  return std::move(buffer).freeze();
}

Task<Status> write_out(Scheduler& scheduler, Device& device, WriteOp change) {
  const Slice data = contents_after(change, std::min(change.extent.length, kFillBufferBytes));
  const Job write = [&](size_t i) {
    const Extent piece = change.extent.piece(i, kFillBufferBytes);
    return device.change(WriteOp::write(piece.offset, data.part(0, piece.length)).in_class(change.io_class));
  };
  co_return co_await run_jobs(scheduler, change.extent.pieces(kFillBufferBytes), kFillWritesAtOnce, write);
}

Status check_condition(const SliceList& present, WriteOp& change) {
  Comparison& condition = *std::exchange(change.condition, nullptr);
  const std::optional<size_t> difference = first_difference(present, condition.expected.bytes());
  condition.first_difference = difference.value_or(0);
  return difference ? Status::kMiscompare : Status::kOk;
}

Task<Status> check_condition(Device& device, WriteOp& change) {
  SliceList present;
  const Status status = co_await device.read(change.extent, present);
  co_return status == Status::kOk ? check_condition(present, change) : status;
}

Task<Status> apply_epochs(Scheduler& scheduler, Device& device, std::vector<Epoch> epochs,
                          Device* for_fills) {
  for (Epoch& epoch : epochs) {
    // FUA saves a lone write the flush's round trip.
    const bool lone_write = epoch.size() == 1 && epoch.front().kind == WriteOp::Kind::kWrite;
    for (WriteOp& change : epoch) change.fua = lone_write;
    const Job apply = [&](size_t i) {
      return epoch[i].kind == WriteOp::Kind::kDiscard
                 ? apply_discard(device, for_fills != nullptr ? *for_fills : device, epoch[i].extent)
                 : device.change(epoch[i].in_class(IoClass::kBackground));
    };
    Status status = co_await run_jobs(scheduler, epoch.size(), kEpochChangesAtOnce, apply);
    if (status == Status::kOk && !lone_write) status = co_await device.flush();
    if (status != Status::kOk) co_return status;
  }
  co_return Status::kOk;
}

}  // namespace splaygate
