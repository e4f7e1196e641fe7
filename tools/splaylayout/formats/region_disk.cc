#include "tools/splaylayout/formats/region_disk.h"

#include <algorithm>

#include "tools/splaylayout/formats/file_system.h"

namespace splaygate::layout {

RegionDisk::RegionDisk(Disk& volume, std::vector<Extent> extents)
    : volume_(volume), extents_(std::move(extents)) {
  for (const Extent extent : extents_) starts_.push_back(starts_.back() + extent.length);
}

size_t RegionDisk::index_of(uint64_t offset) const {
  return static_cast<size_t>(std::upper_bound(starts_.begin(), starts_.end(), offset) - starts_.begin()) - 1;
}

bool RegionDisk::read(uint64_t offset, MutableBytes out) {
  // A small read takes about as long as a page.
  allowed_ -= std::min<uint64_t>(allowed_, std::max<uint64_t>(out.size(), 4 * kKiB));
  if (is_at_limit() || !holds({offset, out.size()})) return false;
  while (!out.empty()) {
    const size_t index = index_of(offset);
    const Extent piece =
        extents_[index].from(extents_[index].offset + offset - starts_[index]).first(out.size());
    if (!volume_.read(piece.offset, out.first(piece.length))) return false;
    offset += piece.length;
    out = out.subspan(piece.length);
  }
  return true;
}

bool RegionDisk::place(Extent range, std::vector<Extent>& out) const {
  if (range.empty() || !holds(range)) return out.size() < File::kMaxExtents;
  while (!range.empty() && out.size() < File::kMaxExtents) {
    const Extent piece = place_around(range.offset, range);
    if (!out.empty() && out.back().end() == piece.offset) {
      out.back().length += piece.length;
    } else {
      out.push_back(piece);
    }
    range = range.from(starts_[index_of(range.offset) + 1]);
  }
  return out.size() < File::kMaxExtents;
}

Extent RegionDisk::place_around(uint64_t at, Extent window) const {
  if (at >= bytes()) return {};
  const size_t index = index_of(at);
  const Extent part =
      Extent::between(round_down(window.offset, sector_bytes()), round_up(window.end(), sector_bytes()))
          .intersect({starts_[index], extents_[index].length});
  return {extents_[index].offset + part.offset - starts_[index], part.length};
}

}  // namespace splaygate::layout
