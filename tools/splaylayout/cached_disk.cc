#include "tools/splaylayout/cached_disk.h"

#include "gateway/layout/protocol.h"

namespace splaygate::layout {

bool CachedDisk::read(uint64_t offset, MutableBytes out) {
  if (offset > bytes_ || out.size() > bytes_ - offset) return false;
  while (!out.empty()) {
    const uint64_t skipped = offset % kGranuleBytes;
    const Granule* granule =
        find_or_load(offset / kGranuleBytes, round_up(skipped + out.size(), kGranuleBytes) / kGranuleBytes);
    if (granule == nullptr) return false;
    const size_t count = std::min(out.size(), granule->bytes.size() - skipped);
    std::copy_n(&granule->bytes[skipped], count, out.begin());
    out = out.subspan(count);
    offset += count;
  }
  return true;
}

void CachedDisk::drop(Extent range) {
  auto at = by_number_.lower_bound(range.offset / kGranuleBytes);
  while (at != by_number_.end() && at->first * kGranuleBytes < range.end()) {
    by_use_.erase(at->second);
    at = by_number_.erase(at);
  }
}

const CachedDisk::Granule* CachedDisk::find_or_load(uint64_t number, uint64_t wanted) {
  auto found = by_number_.find(number);
  if (found == by_number_.end()) {
    // As much again as is held just before it: a scan doubles its reads, and a lone read costs no more.
    constexpr uint64_t kMost = protocol::kMaxReadBytes / kGranuleBytes;
    uint64_t behind = 0;
    while (behind < std::min(number, kMost) && by_number_.contains(number - behind - 1)) ++behind;
    uint64_t count = std::min(std::max(wanted, behind), kMost);
    const auto next = by_number_.upper_bound(number);
    if (next != by_number_.end()) count = std::min(count, next->first - number);
    // A bad sector further on must not hide this granule.
    if (!load(number, count) && (count == 1 || !load(number, 1))) return nullptr;
    found = by_number_.find(number);
  }
  by_use_.splice(by_use_.begin(), by_use_, found->second);
  return &by_use_.front();
}

bool CachedDisk::load(uint64_t first, uint64_t count) {
  const Extent range = Extent::between(first * kGranuleBytes, bytes_).first(count * kGranuleBytes);
  const std::vector<uint8_t> data = fetch_(range);
  if (data.size() != range.length) return false;
  for (uint64_t i = 0; i < range.pieces(kGranuleBytes); ++i) {
    if (by_use_.size() == kCacheBytes / kGranuleBytes) {
      by_number_.erase(by_use_.back().number);
      by_use_.pop_back();
    }
    const Bytes piece = Bytes(data).subspan(i * kGranuleBytes, range.piece(i, kGranuleBytes).length);
    by_use_.push_front({first + i, {piece.begin(), piece.end()}});
    by_number_.emplace(first + i, by_use_.begin());
  }
  return true;
}

}  // namespace splaygate::layout
