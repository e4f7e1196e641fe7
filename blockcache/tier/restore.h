#pragma once

#include "blockcache/tier/store.h"

namespace splaygate::tier {

// Fills the index from the summaries, with the blocks that the first `disk_caches` records vouch for. The
// writer is told of every summary that must not stay as it is.
Task<> restore_blocks(Store& store, uint32_t disk_caches, uint64_t generation);

}  // namespace splaygate::tier
