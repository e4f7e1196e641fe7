#include "gateway/journal/bypass.h"

namespace splaygate::journal {

Task<Status> Bypass::change(Change change) {
  const Counted counted(under_way_, quiet_);
  const bool durable = change.fua && change.kind == Change::Kind::kWrite;
  const Status status = co_await next_.change(std::move(change));
  if (!durable && status == Status::kOk) ++ended_;
  co_return status;
}

Task<Status> Bypass::flush() {
  const Status status = co_await flush_next();
  co_return std::exchange(lost_, false) ? Status::kWritesLost : status;
}

Task<Status> Bypass::settle() {
  while (under_way_ > 0) co_await quiet_.wait();
  if (flushed_once_ && flushed_ == ended_) co_return Status::kOk;
  const bool had_changes = flushed_ < ended_;
  const Status status = co_await flush_next();
  if (status != Status::kWritesLost) co_return status;
  lost_ = lost_ || had_changes;
  // What was not lost may still be volatile.
  co_return co_await flush_next();
}

Task<Status> Bypass::flush_next() {
  const uint64_t covered = ended_;
  const Status status = co_await next_.flush();
  if (status == Status::kOk) {
    flushed_ = std::max(flushed_, covered);
    flushed_once_ = true;
  }
  co_return status;
}

}  // namespace splaygate::journal
