#pragma once

#include "base/block/unflushed.h"
#include "chain/coherence/lease_source.h"

namespace splaygate::chain {

class CoherentVolume;

// The writes that this node has acknowledged, and that the home may hold in a volatile cache only. Each is
// kept until a flush covers it. A home that restarts gets them again, or is found to have them still, or the
// next flush fails.
//
// To send a write again is safe only if no other node can have overwritten it. So only an owner, or the
// holder of the home's write token, keeps any. Other nodes make each write durable before they acknowledge
// it.
class UnflushedWrites : Immovable {
 public:
  explicit UnflushedWrites(CoherentVolume& volume);

  bool any() const { return !kept_.empty(); }
  // False from a new run of the home until its copy of them has been put right. No command may pass
  // meanwhile.
  bool is_settled() const;

  // The memory to keep a change in. Without it, the change has to be made durable at once.
  std::optional<Grant> reserve(const WriteOp& change);
  void note_sent(const WriteOp& change);
  // The source has just acknowledged it. False if it needs keeping, and may not be kept.
  bool note_written(const WriteOp& change, const Done& done, std::optional<Grant> memory);
  void note_durable(Extent range);
  void on_overwritten(Extent range);
  void on_lease_granted() { changed_.notify(); }

  // Needs a current source, and to be settled. No status means that the term is over.
  Task<std::optional<Status>> flush(Time deadline);
  // Counts the times that acknowledged writes were lost.
  uint64_t losses() const { return losses_; }
  void forget_all();

  // Flushes a last time, if the home can be reached.
  Task<> stop();
  Task<> drained() { return gate_.drained(); }

 private:
  void flush_soon();
  Task<> run();
  Task<> restore();
  Task<Status> restore_one(WriteOp change, uint64_t term);
  Task<Status> compare_with_home(const WriteOp& change, Time deadline);
  bool is_owner() const;
  void lose();

  CoherentVolume& volume_;
  const Context& context_;
  Account memory_;
  Unflushed kept_;
  Unflushed unanswered_;  // later writes to their ranges, which may have landed
  // What held when they were written.
  DiskInfo disk_;
  uint64_t log_id_ = 0;
  Roles roles_;
  uint64_t write_token_ = 0;  // 0 if this node was the owner

  bool is_shared_ = false;
  ChangeVersion flush_failures_seen_;  // their count, in that log
  uint64_t losses_ = 0;
  uint64_t reported_in_ = 0;  // the last log in which a loss was logged
  bool urgent_ = false;
  bool stopping_ = false;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::chain
