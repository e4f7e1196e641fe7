#pragma once

#include <vector>

#include "base/block/device.h"
#include "base/scheduler.h"

// The richer kinds of change, in terms of a device's plain reads, writes and flushes.
namespace splaygate {

// The first `bytes` of what a change leaves in its range. A discard counts as zeroes.
Slice contents_after(const WriteOp& change, uint64_t bytes);

// Carries out a fill or a zeroing as writes, which share one buffer.
Task<Status> write_out(Scheduler& scheduler, Device& device, WriteOp change);

// Each checks a write's condition, and takes it off. The caller keeps other changes from the range.
Status check_condition(const SliceList& present, WriteOp& change);
Task<Status> check_condition(Device& device, WriteOp& change);

// Whether a disk that is there has turned a change down for a reason that another kind of change may not
// meet.
constexpr bool is_refusal(Status status) {
  return status == Status::kUnsupported || status == Status::kFailed || status == Status::kMediumError;
}

// Changes that do not overlap, and may reach a disk in any order.
using Epoch = std::vector<WriteOp>;

// Makes each epoch durable before any change of the next is sent. Changes start in the order given, and
// stop at the first failure.
//
// Their discards were acknowledged long before, so one that the disk refuses is no failure. Where the disk
// promises that discarded sectors read as zeroes, those that it leaves are filled. Such fills go to
// `for_fills`, if it is given: another way to the same disk.
Task<Status> apply_epochs(Scheduler& scheduler, Device& device, std::vector<Epoch> epochs,
                          Device* for_fills = nullptr);

}  // namespace splaygate
