#pragma once

#include "base/range_lock.h"
#include "blockcache/journal/write_back.h"
#include "chain/failover/volume.h"
#include "chain/mirror/pair_state.h"

namespace splaygate::chain {

// A volume's reservations, as bytes that only their keeper understands.
class ReservationKeeper {
 public:
  virtual std::vector<uint8_t> pack() const = 0;
  // Yields whether they are durable.
  virtual Task<bool> unpack(std::vector<uint8_t> packed) = 0;

 protected:
  ~ReservationKeeper() = default;
};

// What the parts of one node of a pair share.
struct Member : Immovable {
  using Standing = PairState::Standing;

  Member(Volume& its_volume, journal::WriteBack& its_write_back, PairStore& its_store,
         ReservationKeeper& keeper)
      : volume(its_volume),
        context(volume.context()),
        write_back(its_write_back),
        log(write_back.log()),
        store(its_store),
        reservations(keeper),
        turns(context.scheduler) {}

  const PairState& state() const { return store.state(); }
  const Name& name() const { return volume.options().name; }
  Time now() const { return context.now(); }
  uint64_t generation() const { return volume.roles().journal_generation(); }
  // Whether it has that standing in the present generation.
  bool is(Standing standing) const {
    return state().standing == standing && state().generation == generation();
  }
  // As this node's file has it. Empty if there is none.
  Name partner() const { return volume.options().partner_of(context.options.node); }
  Duration lease() const { return context.options.lease / 2; }
  // Why the journal cannot vouch for its records. Empty if it can.
  std::string journal_problem() const {
    if (log.fault()) return log.fault()->reason;
    return write_back.journal().usable() ? "" : write_back.journal().problem();
  }
  std::string store_problem() const { return store.location() + " cannot be saved; check its disk"; }
  // In the caller's turn.
  Task<bool> save(PairState next);
  // Ends at the deadline, or when anything about the log or the pair may have changed.
  Wait change(Time deadline) { return log.changed.wait_until(deadline); }

  Volume& volume;
  const Context& context;
  journal::WriteBack& write_back;
  journal::VolumeLog& log;
  PairStore& store;
  ReservationKeeper& reservations;
  RangeLock turns;
  bool stopping = false;
  std::function<void()> on_saved;
};

// Whoever decides on the state and saves it does so in its turn.
class Turn : public RangeLock::Claim {
 public:
  explicit Turn(Member& member) : Claim(member.turns, kWholeVolume) {}
};

// The records from `first` on that are written, as many as one message takes. False if they cannot be read.
Task<bool> load_for_sending(Member& member, uint64_t first, std::vector<JournalRecord>& out);

}  // namespace splaygate::chain
