#include "base/changes.h"

#include <algorithm>

#include "base/parallel.h"

namespace splaygate {
namespace {

constexpr uint64_t kFillBufferBytes = 256 * kKiB;
constexpr size_t kFillWritesAtOnce = 16;
constexpr size_t kEpochChangesAtOnce = 128;

// One of several that work through an epoch.
Task<Status> apply_next(Device& device, const Epoch& epoch, size_t& next) {
  Status status = Status::kOk;
  while (status == Status::kOk && next < epoch.size()) status = co_await device.change(epoch[next++]);
  if (status != Status::kOk) next = epoch.size();
  co_return status;
}

}  // namespace

Slice contents_after(const Change& change, uint64_t bytes) {
  if (change.kind == Change::Kind::kWrite) return change.data.part(0, bytes);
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

Task<Status> write_out(Scheduler& scheduler, Device& device, Change change) {
  const Slice data = contents_after(change, std::min(change.extent.length, kFillBufferBytes));
  Status status = Status::kOk;
  for (Extent rest = change.extent; !rest.empty() && status == Status::kOk;) {
    Parallel writes(scheduler);
    for (size_t i = 0; i < kFillWritesAtOnce && !rest.empty(); ++i) {
      const Extent piece = rest.first(data.size());
      writes.start(device.change(Change::write(piece.offset, data.part(0, piece.length))));
      rest = rest.from(piece.end());
    }
    status = co_await writes.finish();
  }
  co_return status;
}

Task<Status> check_condition(Device& device, Change& change) {
  Comparison* condition = std::exchange(change.condition, nullptr);
  if (condition == nullptr) co_return Status::kOk;
  Gather present;
  const Status status = co_await device.read(change.extent, present);
  if (status != Status::kOk) co_return status;
  const std::optional<size_t> difference = first_difference(present, condition->expected.bytes());
  condition->first_difference = difference.value_or(0);
  co_return difference ? Status::kMiscompare : Status::kOk;
}

Task<Status> apply_epochs(Scheduler& scheduler, Device& device, std::vector<Epoch> epochs) {
  for (Epoch& epoch : epochs) {
    // FUA saves a lone write the flush's round trip.
    const bool lone_write = epoch.size() == 1 && epoch.front().kind == Change::Kind::kWrite;
    for (Change& change : epoch) change.fua = lone_write;
    size_t next = 0;
    Parallel changes(scheduler);
    for (size_t i = 0; i < std::min(epoch.size(), kEpochChangesAtOnce); ++i)
      changes.start(apply_next(device, epoch, next));
    Status status = co_await changes.finish();
    if (status == Status::kOk && !lone_write) status = co_await device.flush();
    if (status != Status::kOk) co_return status;
  }
  co_return Status::kOk;
}

}  // namespace splaygate
