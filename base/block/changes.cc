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
    if (run.mapped) status = co_await device.change(WriteOp::fill(range.first(run.bytes), sector));
    if (status != Status::kOk) co_return status;
    range = range.from(range.offset + run.bytes);
  }
  co_return Status::kOk;
}

// A disk may leave what is less than a whole unit of its allocation.
Task<Status> apply_discard(Device& device, Device& for_fills, Extent range) {
  Status status = co_await device.change(WriteOp::discard(range));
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

// One of several that work through an epoch.
Task<Status> apply_next(Device& device, Device& for_fills, const Epoch& epoch, size_t& next) {
  Status status = Status::kOk;
  while (status == Status::kOk && next < epoch.size()) {
    const WriteOp& change = epoch[next++];
    Task<Status> applying = change.kind == WriteOp::Kind::kDiscard
                                ? apply_discard(device, for_fills, change.extent)
                                : device.change(change);
    status = co_await applying;
  }
  if (status != Status::kOk) next = epoch.size();
  co_return status;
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
  Status status = Status::kOk;
  for (Extent rest = change.extent; !rest.empty() && status == Status::kOk;) {
    Parallel writes(scheduler);
    for (size_t i = 0; i < kFillWritesAtOnce && !rest.empty(); ++i) {
      const Extent piece = rest.first(data.size());
      writes.start(device.change(WriteOp::write(piece.offset, data.part(0, piece.length))));
      rest = rest.from(piece.end());
    }
    status = co_await writes.finish();
  }
  co_return status;
}

Task<Status> check_condition(Device& device, WriteOp& change) {
  Comparison* condition = std::exchange(change.condition, nullptr);
  if (condition == nullptr) co_return Status::kOk;
  SliceList present;
  const Status status = co_await device.read(change.extent, present);
  if (status != Status::kOk) co_return status;
  const std::optional<size_t> difference = first_difference(present, condition->expected.bytes());
  condition->first_difference = difference.value_or(0);
  co_return difference ? Status::kMiscompare : Status::kOk;
}

Task<Status> apply_epochs(Scheduler& scheduler, Device& device, std::vector<Epoch> epochs,
                          Device* for_fills) {
  for (Epoch& epoch : epochs) {
    // FUA saves a lone write the flush's round trip.
    const bool lone_write = epoch.size() == 1 && epoch.front().kind == WriteOp::Kind::kWrite;
    for (WriteOp& change : epoch) change.fua = lone_write;
    size_t next = 0;
    Parallel changes(scheduler);
    for (size_t i = 0; i < std::min(epoch.size(), kEpochChangesAtOnce); ++i)
      changes.start(apply_next(device, for_fills != nullptr ? *for_fills : device, epoch, next));
    Status status = co_await changes.finish();
    if (status == Status::kOk && !lone_write) status = co_await device.flush();
    if (status != Status::kOk) co_return status;
  }
  co_return Status::kOk;
}

}  // namespace splaygate
