#pragma once

#include "chain/failover/volume.h"

namespace splaygate::chain {

// Has the volume's host carry the request out if it is for this node, and otherwise passes it on. The reply
// has a status: kUnreachable if that node could not be asked, and kUnsupported if one on the way is too old.
Task<AdminReply> deliver(Volume& volume, AdminRequest request);
// To the volume's host.
Task<Replicated> deliver(Volume& volume, Name owner, Replicate request);

}  // namespace splaygate::chain
