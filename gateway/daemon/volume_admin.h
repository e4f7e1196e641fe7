#pragma once

// What an operator asks of a volume's home or owner, at whichever node. Replies have a status, and a text
// unless that is kOk or kBusy.

#include "gateway/daemon/volume_stack.h"

namespace splaygate {

// Takes the request to the node that it is for, which may be this one.
Task<chain::AdminReply> administer(VolumeStack& volume, chain::AdminRequest request);

// At that node.
Task<chain::AdminReply> carry_out(VolumeStack& volume, chain::AdminRequest request);

}  // namespace splaygate
