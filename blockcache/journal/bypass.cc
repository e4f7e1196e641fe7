#include "blockcache/journal/bypass.h"

namespace splaygate::journal {

Task<Status> Bypass::change(WriteOp change) {
  const Counted counted(under_way_, quiet_);
  const bool durable = change.fua && change.kind == WriteOp::Kind::kWrite;
  const Status status = co_await next_.change(std::move(change));
  if (!durable && status == Status::kOk) ++ended_;
  co_return status;
}

Task<Status> Bypass::flush() {
  const Status status = co_await flush_next();
  co_return take_loss() ? Status::kWritesLost : status;
}

// A flush that is still under way counts too: it could take the report of a loss that is meant for a batch.
Task<Status> Bypass::settle() {
  const uint64_t failures = failures_;
  while (under_way_ > 0) co_await quiet_.wait();
  if (flushed_once_ && flushed_ == ended_) co_return Status::kOk;
  // Those who wait together fail together, so that timeouts do not add up.
  if (failures_ != failures) co_return last_failure_;
  const bool had_changes = flushed_ < ended_;
  const Status status = co_await flush_next();
  if (status != Status::kWritesLost) co_return status;
  lost_ = lost_ || had_changes;
  // What was not lost may still be volatile.
  co_return co_await flush_next();
}

Task<Status> Bypass::flush_next() {
  const Counted counted(under_way_, quiet_);
  const uint64_t covered = ended_;
  const Status status = co_await next_.flush();
  if (status == Status::kOk) {
    flushed_ = std::max(flushed_, covered);
    flushed_once_ = true;
  } else {
    ++failures_;
    last_failure_ = status;
  }
  co_return status;
}

}  // namespace splaygate::journal
