#pragma once

#include "base/block/device.h"
#include "base/scheduler.h"

namespace splaygate::journal {

// Counts an operation for as long as it lives, and says when the last has ended.
class Counted : Immovable {
 public:
  Counted(uint64_t& count, Signal& none_left) : count_(count), none_left_(none_left) { ++count_; }
  ~Counted() {
    if (--count_ == 0) none_left_.notify();
  }

 private:
  uint64_t& count_;
  Signal& none_left_;
};

// The changes that go round the journal, while a volume is not in write-back. They still need a flush of
// `next` afterwards, both for the initiator's next flush and ahead of the first epoch.
class Bypass : Immovable {
 public:
  Bypass(Scheduler& scheduler, Device& next) : next_(next), quiet_(scheduler) {}

  Task<Status> change(WriteOp change);
  // The initiator's flush, while the volume is not in write-back.
  Task<Status> flush();
  // Waits for the changes under way, and makes all durable, those of an earlier process too. After
  // that it leaves `next` alone.
  Task<Status> settle();

  // Of changes that went to `next` before there was a bypass.
  void note_earlier_changes() { ++ended_; }
  bool owes_flush() const { return flushed_ < ended_ || lost_; }
  bool flushed_once() const { return flushed_once_; }
  // Whether settle() has found changes lost. It says so once.
  bool take_loss() { return std::exchange(lost_, false); }

 private:
  Task<Status> flush_next();

  Device& next_;
  uint64_t under_way_ = 0;
  uint64_t ended_ = 0;  // of those that need a flush
  uint64_t flushed_ = 0;
  uint64_t failures_ = 0;
  Status last_failure_ = Status::kOk;
  bool flushed_once_ = false;
  bool lost_ = false;
  Signal quiet_;
};

}  // namespace splaygate::journal
