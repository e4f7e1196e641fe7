#include "blockcache/volume/read_plan.h"

namespace splaygate::blockcache {

Pieces survey(Cache& cache, VolumeId volume, Extent range) {
  Pieces pieces;
  while (!range.empty()) {
    Cache::Piece found = cache.find(volume, range);
    if (found.extent.empty()) {
      pieces.push_back({range, {}});
      break;
    }
    if (found.extent.offset > range.offset)
      pieces.push_back({Extent::between(range.offset, found.extent.offset), {}});
    range = range.from(found.extent.end());
    pieces.push_back(std::move(found));
  }
  return pieces;
}

std::vector<Extent> plan_fetches(std::span<const Cache::Piece> pieces, std::span<const Extent> under_way,
                                 uint64_t disk_bytes) {
  std::vector<Extent> fetches;
  const auto want = [&](Extent run) {
    if (run.empty()) return;
    if (!fetches.empty() && run.offset - fetches.back().end() <= kMaxBridgeBytes) {
      fetches.back() = Extent::between(fetches.back().offset, run.end());
    } else {
      fetches.push_back(run);
    }
  };
  for (const Cache::Piece& piece : pieces) {
    if (!piece.data.empty()) continue;
    Extent hole = piece.extent;
    for (const Extent coming : under_way) {
      if (!coming.overlaps(hole)) continue;
      want(Extent::between(hole.offset, coming.offset));
      hole = hole.from(coming.end());
    }
    want(hole);
  }
  for (Extent& fetch : fetches) {
    if (fetch.length >= kMinBlockBytes || fetch.end() > disk_bytes || disk_bytes < kMinBlockBytes) continue;
    fetch = {std::min(fetch.offset, disk_bytes - kMinBlockBytes), kMinBlockBytes};
  }
  return fetches;
}

RecycledVector<Extent> runs_on_disk(std::span<const Cache::Piece> pieces, const DiskCache& disk_cache) {
  RecycledVector<Extent> runs;
  for (const Cache::Piece& piece : pieces) {
    for (Extent rest = piece.data.empty() ? piece.extent : Extent(); !rest.empty();
         rest = rest.from(runs.back().end())) {
      const Extent run = disk_cache.find(rest);
      if (run.empty()) break;
      runs.push_back(run);
    }
  }
  return runs;
}

}  // namespace splaygate::blockcache
