#pragma once

#include "chain/mirror/member.h"

namespace splaygate::chain {

// The mirror's end: it keeps a copy of the owner's records in this node's journal, and grants the owner's
// lease.
class Receiver : Immovable {
 public:
  explicit Receiver(Member& member);

  Task<Replicated> answer(Name owner, Replicate request);
  // No request of the present session has any further effect.
  void end_session();
  // Drops a copy that is behind, and forgets the pair. In the caller's turn. Yields why it cannot, or
  // nothing.
  Task<std::string> dismiss();

  // Until when the owner may be serving on this node's word, or on that of its last run.
  Time promised_until() const { return promised_until_; }
  // Whether the owner has been in touch since this node started.
  bool has_heard() const { return has_heard_; }
  // Why it has last turned the owner down, or nothing.
  const std::string& problem() const { return problem_; }

 private:
  using Standing = PairState::Standing;

  // Each yields why it refuses, or nothing.
  Task<std::string> carry_out(const Name& owner, Replicate& request, Replicated& reply);
  Task<std::string> greet(const Name& owner, const Replicate& request, Replicated& reply);
  Task<std::string> reset(const Replicate& request);
  Task<std::string> append(Replicate& request);
  Task<std::string> drop_records();

  bool has_writes_of_its_own(const Replicate& request) const;
  Task<bool> await_quiet();

  Member& member_;
  journal::VolumeLog& log_;
  uint64_t sessions_;
  uint64_t session_ = 0;
  bool is_copying_ = false;  // the session's records follow on from the log's
  uint64_t accepted_ = 0;
  Time promised_until_{};
  bool has_heard_ = false;
  std::string problem_;
};

}  // namespace splaygate::chain
