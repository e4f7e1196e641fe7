#pragma once

#include "gateway/tier/store.h"

namespace splaygate::tier {

// Fills the index from the summaries, with the blocks that the first `shelves` records vouch for. The writer
// is told of every summary that must not stay as it is.
Task<> restore_blocks(Store& store, uint32_t shelves, uint64_t generation);

}  // namespace splaygate::tier
