#pragma once

#include <string>
#include <vector>

#include "base/block/device.h"

namespace splaygate {

// The first half of the SHA-256 of `facts`, each preceded by its length as four big-endian bytes.
// Initiators know a LUN by what comes of this, so it can never change.
DiskIdentity identity_from(const std::vector<std::string>& facts);

}  // namespace splaygate
