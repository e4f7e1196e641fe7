#pragma once

#include "tests/stack/initiator.h"

namespace splaygate::test {

// Takes a checkpoint of some volumes as splayctl does. If that succeeds, their origins must have been current
// and still.
Task<> take_checked_checkpoint(SimulatedGateway& gateway, Deployment& deployment, StackReport& report);

}  // namespace splaygate::test
