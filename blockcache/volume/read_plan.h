#pragma once

#include <span>
#include <vector>

#include "blockcache/store/cache.h"

namespace splaygate::blockcache {

// Between two missing runs, up to this many bytes are fetched again to save a command.
inline constexpr uint64_t kMaxBridgeBytes = 8 * kKiB;

using Pieces = RecycledVector<Cache::Piece>;

// Cuts `range` into cached pieces and, with no data, the holes between them.
Pieces survey(Cache& cache, VolumeId volume, Extent range);

// What to fetch, in order, for the holes among `pieces`. It leaves out what `under_way` (ordered by offset)
// brings already, joins runs that lie close, and widens a run to the smallest block within `disk_bytes`.
std::vector<Extent> plan_fetches(std::span<const Cache::Piece> pieces, std::span<const Extent> under_way,
                                 uint64_t disk_bytes);

// The runs that `disk_cache` holds in the holes among `pieces`.
RecycledVector<Extent> runs_on_disk(std::span<const Cache::Piece> pieces, const DiskCache& disk_cache);

}  // namespace splaygate::blockcache
