#pragma once

#include <deque>

#include "chain/mirror/member.h"

namespace splaygate::chain {

// The owner's end: it brings the mirror's copy up to date, keeps it so, and holds the lease that the mirror
// grants.
class Sender : Immovable {
 public:
  explicit Sender(Member& member);
  ~Sender() { log_.on_placed = nullptr; }

  // One attempt, for as long as it works. This node is the owner.
  Task<> run_session();

  // Tells the log what to wait for, after the state has changed.
  void follow_state();
  Time lease_until() const { return log_.given_up() == given_up_ ? lease_until_ : Time(); }
  // Since when the mirror has had something to do, and has not done it. kNever if it keeps up.
  Time stalled_since() const { return stalled_since_; }
  bool is_in_session() const { return link_ != nullptr; }
  bool is_mirror_current() const { return is_mirror_current_ && member_.is(Standing::kPaired); }
  uint64_t records_behind() const { return log_.placed() - std::min(log_.placed(), marks_.written); }
  // Why the last session has ended, or nothing.
  const std::string& problem() const { return problem_; }

  // The reservations have changed. Yields what has_shared() is to be asked for.
  uint64_t share_reservations();
  bool has_shared(uint64_t change) const { return shared_reservations_ >= change; }

 private:
  using Standing = PairState::Standing;

  // Each yields whether the session goes on.
  Task<bool> call(Replicate request, Replicated& reply);
  Task<bool> begin();
  Task<bool> begin_anew();
  Task<bool> take_lost_records(uint64_t end);
  Task<bool> step();
  Task<bool> pair_if_caught_up();
  Task<bool> save(PairState next);

  bool goes_on() const;
  Time next_due() const;
  Task<bool> fill(Replicate& request);
  void note_placed(uint64_t number, const journal::LoadedRecord& record);
  void take_marks(const Replicated& reply);
  std::optional<DiskInfo> disk() const;

  Member& member_;
  journal::VolumeLog& log_;
  bool is_continuous_;  // the log's numbers are still those of the stored history
  uint64_t given_up_;   // as the log had it then
  Time lease_until_{};
  std::string problem_;
  uint64_t reservation_changes_ = 1;
  uint64_t shared_reservations_ = 0;

  // Of the session.
  LinkPtr link_;
  uint64_t generation_ = 0;
  uint64_t session_ = 0;
  bool is_copying_ = false;
  bool is_mirror_current_ = false;
  journal::VolumeLog::Replica marks_;
  uint64_t accepted_ = 0;
  std::optional<uint64_t> awaited_from_;  // later records are acknowledged only once the mirror has them
  uint64_t destaged_told_ = 0;
  Time last_call_{};
  Time stalled_since_ = kNever;
  // The newest records, so that they need not be read back.
  std::deque<JournalRecord> fresh_;
  uint64_t fresh_first_ = 0;
  uint64_t fresh_bytes_ = 0;
};

}  // namespace splaygate::chain
