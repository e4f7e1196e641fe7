#pragma once

#include "base/range_lock.h"
#include "gateway/origin/iscsi_session.h"

// Reads and changes on their way through a session. Where the link is paced they go in pieces, each of which
// is cut when its turn comes, and only those that a lost link left unanswered are sent again.
namespace splaygate::origin {

// Is called as each piece is answered well, while the link that carried it is still the present one.
using PieceDone = std::function<void(Extent piece)>;

// Each is for no more than one command can hold. What it refers to must outlast the task.
Task<Status> transfer_read(IscsiSession& session, ReadRequest request, MutableBytes into, Deadline& deadline,
                           const PieceDone& done);
Task<Status> transfer_change(IscsiSession& session, WriteOp change, Deadline& deadline,
                             const PieceDone& done);

// Yields false if the deadline comes first.
Task<bool> await_claim(RangeLock::Claim& claim, Deadline& deadline);

}  // namespace splaygate::origin
