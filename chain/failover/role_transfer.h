#pragma once

// An operator's moves of a volume's home and owner, and what the nodes ask of each other for them.

#include "chain/failover/volume.h"

namespace splaygate::chain {

// At any node. kBusy means that a journal is being drained, and that the call is to be repeated.
Task<TransferReply> move_home(Volume& volume, Name node, bool force);
Task<TransferReply> move_owner(Volume& volume, Name node, bool force);

// For one of a mirrored pair: has the home make this node the owner in the next generation.
Task<TransferReply> ask_to_go_on_alone(Volume& volume);

// Runs it if it is for this node, and otherwise passes it on. The outcome has a status.
Task<TransferReply> run_transfer(Volume& volume, Name from, RoleTransfer transfer);

}  // namespace splaygate::chain
