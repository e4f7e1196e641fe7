#pragma once

#include "base/block/unflushed.h"
#include "base/range_lock.h"
#include "gateway/origin/iscsi_session.h"

namespace splaygate::origin {

// Sends an origin's unflushed changes again on each new link, in the background and beside other commands.
//
// A change is owed while its mark is from before the present link. What arrives is kept anew, under a later
// mark, and so a newer change to the same sectors settles the debt too. If it takes long, flushes on the way
// see to it that a further loss of the link does not undo it.
class Resender : Immovable {
 public:
  // Is told of a range that the origin refuses, and that is kept no longer.
  using Refused = std::function<void(Extent range, Status cause)>;

  // `ranges` is what orders the origin's reads and changes.
  Resender(IscsiSession& session, Unflushed& unflushed, RangeLock& ranges, Refused refused);

  // Before any command is sent on the link. It tells the session once nothing is owed.
  void on_new_link();
  // Makes what the origin has just answered for `range` what it will hold. The caller has had a claim on the
  // range since it asked.
  void amend(Extent range, MutableBytes data) const;
  // It ends once the session has stopped.
  Task<> drained() { return gate_.drained(); }

 private:
  std::vector<WriteOp> owed_in(Extent range) const { return unflushed_.changes_in(range, owed_up_to_); }
  Task<> run();
  Task<Status> send_owed();
  Task<Status> send_range(Extent range);
  Task<> flush_on_the_way(const bool& ended, Signal& wake);

  IscsiSession& session_;
  Unflushed& unflushed_;
  RangeLock& ranges_;
  Refused refused_;
  Unflushed::Mark owed_up_to_ = 0;
  bool owes_ = false;  // or may
  bool may_flush_ = true;
  Gate gate_;
};

}  // namespace splaygate::origin
