#pragma once

#include "chain/mirror/receiver.h"
#include "chain/mirror/sender.h"

namespace splaygate::chain {

// One node's part in a mirrored pair: the stage above the journal that lets I/O through only while the other
// node cannot be serving, and that goes on alone when the other is lost. Without a mirror it passes all on.
// docs/internals/mirror.md has the rules.
class Pair final : public Stage {
 public:
  enum class Port : uint8_t { kActive, kStandby, kInTransition };

  struct Figures {
    Name partner;
    bool is_owner = false;
    bool is_current = false;  // the mirror's copy
    uint64_t records_behind = 0;
  };

  Pair(Volume& volume, journal::WriteBack& write_back, PairStore& store, ReservationKeeper& reservations);

  void start();
  // After the volume's options have changed.
  void on_relisted();
  Task<> stop();

  const DiskInfo* disk() const override;
  bool try_read(ReadRequest request, SliceList& out) override {
    return is_open() && next().try_read(request, out);
  }
  bool is_local(Extent range, bool to_write) override {
    return is_open() && next().is_local(range, to_write);
  }
  Task<Status> read(ReadRequest request, SliceList& out) override {
    return guarded(next().read(request, out));
  }
  Task<Status> change(WriteOp change) override { return guarded(next().change(std::move(change))); }
  Task<Status> flush() override { return guarded(next().flush()); }
  Task<Status> allocation(Extent range, Allocation& out) override {
    return guarded(next().allocation(range, out));
  }
  Task<Status> verify(Extent range) override { return guarded(next().verify(range)); }

  // Whether what this node holds is the newest there is.
  bool is_open() const;
  // kNotReady if this node is not to serve, and kUnreachable after the volume's timeout.
  Task<Status> await_open();
  // After the owner's reservations have changed. Yields false if a takeover might miss that.
  Task<bool> share_reservations();

  Task<Replicated> answer(Name owner, Replicate request);
  // The operator's verbs. Each yields why it has failed, or nothing.
  Task<std::optional<Failure>> take_over(bool force);
  Task<std::optional<Failure>> go_on_alone();
  // For one with which it cannot take over.
  Task<std::optional<Failure>> give_up_copy();

  // Whether it has a partner, or has had one that may still matter.
  bool is_in_use() const { return is_named_ || member_.state().standing != Standing::kNone; }
  // Whether the partner relies on what this node has promised, or its journal has copies.
  bool has_ties() const { return member_.is(Standing::kPaired) || member_.state().has_copy(); }
  bool has_useless_copy() const {
    const PairState& state = member_.state();
    return state.has_copy() && !member_.volume.is_owner() &&
           (!state.is_current() || state.generation != member_.generation() ||
            (state.standing == Standing::kCurrent && member_.log.fault()));
  }
  bool acts_as_owner() const { return member_.volume.is_owner() || member_.is(Standing::kForced); }
  // Whether it serves on an operator's word alone.
  bool is_forced() const { return member_.is(Standing::kForced) || member_.is(Standing::kForcedAlone); }
  Port port() const;
  Figures figures() const;
  // What is wrong and what the operator can do. Empty if all is well.
  std::string problem() const;

 private:
  using Standing = PairState::Standing;

  Task<Status> guarded(Task<Status> operation) {
    return is_open() ? std::move(operation) : once_open(std::move(operation));
  }
  Task<Status> once_open(Task<Status> operation);

  Task<> keep_sending();
  Task<> keep_watch();
  Task<> enter_generation();
  Task<> carry_over();
  Task<> yield_if_journal_is_lost();
  bool needs_consent() const;
  bool has_lost_the_owner() const;
  Task<std::optional<Failure>> claim();
  Task<std::optional<Failure>> force_takeover();
  Task<std::optional<Failure>> outwait_the_owner();
  Task<std::optional<Failure>> ask_the_home();
  std::optional<Failure> obstacle_to_takeover() const;
  std::string problem_as_owner() const;
  std::string problem_as_mirror() const;

  Member member_;
  bool is_named_;  // in this node's file
  bool is_blank_;  // it has a partner, and remembers nothing of it
  Time started_ = kNever;
  Time last_free_;            // when it last was open, or had no need to be
  std::string last_refusal_;  // by the home
  Sender sender_;
  Receiver receiver_;
  Signal stopped_;
  Gate gate_;
};

}  // namespace splaygate::chain
