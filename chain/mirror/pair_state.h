#pragma once

#include "base/result.h"
#include "base/scheduler.h"
#include "base/state_file.h"
#include "chain/protocol/messages.h"

namespace splaygate::chain {

// What one node of a mirrored pair has promised, in one generation of the volume's owner.
struct PairState {
  enum class Standing : uint8_t {
    kNone,  // nothing is stored
    // As the owner.
    kAlone,        // the mirror cannot take over
    kForcedAlone,  // by an operator's word, which neither the mirror nor the home has heard
    kPaired,       // the mirror may take over
    kYielded,      // the mirror must
    // As the mirror.
    kBehind,
    kCurrent,   // its copy has all that the owner has acknowledged
    kClaiming,  // likewise, and it may have asked the home to take over
    kForced,    // it has taken over by an operator's word, which the home has not heard
  };

  bool operator==(const PairState&) const = default;
  bool is_current() const { return standing == Standing::kCurrent || standing == Standing::kClaiming; }
  // Whether the journal's records are copies of the partner's.
  bool has_copy() const { return standing == Standing::kBehind || is_current(); }
  // Whether its records go on into the next generation, if this node is the owner in that.
  bool may_be_carried_over() const { return standing != Standing::kNone && standing != Standing::kBehind; }
  PairState as(Standing other) const { return {other, partner, generation, history, inherited}; }

  Standing standing = Standing::kNone;
  Name partner{};
  uint64_t generation = 0;  // as a journal's
  uint64_t history = 0;     // names a numbering of records that both share
  uint64_t inherited = 0;   // the generation in which this node last took the partner's journal over
};

std::string encode_pair_state(const PairState& state);
Result<PairState> decode_pair_state(std::string_view text);

// A PairState, and its file.
class PairStore : Immovable {
 public:
  // Blocks. Throws std::runtime_error if the file is damaged, or from a later release.
  explicit PairStore(std::unique_ptr<StateFile> file);

  const PairState& state() const { return state_; }
  std::string location() const { return file_->location(); }
  // Takes effect once it is durable. After a failure, a restart may find either state. One call at a time.
  Task<bool> save(PairState next);
  bool is_failing() const { return is_failing_; }

  // What the volume's records are bound to under those roles. Empty while they are being carried over, or if
  // the roles are not known.
  std::optional<uint64_t> journal_generation(const Roles& roles, bool is_owner) const;

 private:
  std::unique_ptr<StateFile> file_;
  PairState state_;
  bool is_failing_ = false;
};

}  // namespace splaygate::chain
