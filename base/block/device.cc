#include "base/block/device.h"

namespace splaygate {

Task<Status> Device::allocation(Extent range, Allocation& out) {
  out = {range.length, true};
  co_return Status::kOk;
}

Task<Status> Device::verify(Extent range) {
  constexpr uint64_t kStepBytes = 256 * kKiB;
  Status status = Status::kOk;
  for (; !range.empty() && status == Status::kOk; range = range.from(range.offset + kStepBytes)) {
    SliceList data;
    status = co_await read(range.first(kStepBytes), data);
  }
  co_return status;
}

Task<Status> Device::warm(Extent /*range*/, bool /*in_background*/) { co_return Status::kOk; }

}  // namespace splaygate
