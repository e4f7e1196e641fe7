#pragma once

#include <array>
#include <vector>

#include "base/extent.h"
#include "base/slice.h"

namespace splaygate::blockcache {

// What has been read from one region of an origin, in 80 bytes: how often each page, and the sum of the
// hashes of all those readings. The origin matches it only if each page still is what every one of its
// readings saw. So a page that changed, was read, and changed back does not pass.
class Fingerprint {
 public:
  static constexpr uint64_t kPageBytes = 4 * kKiB;
  static constexpr uint64_t kRegionBytes = 256 * kKiB;
  using PageHashes = std::array<uint64_t, kRegionBytes / kPageBytes>;

  // `data` is whole pages of the region, of which the disk's last may be short.
  void add(uint64_t offset, Bytes data);
  // Something was read that it cannot vouch for.
  void invalidate() { invalid_ = true; }
  bool can_be_checked() const;

  // Up to eight runs that cover the pages, from the region's start.
  std::vector<Extent> runs() const;
  bool matches(const PageHashes& now) const;
  // Once `earlier`, a former state of this one, has matched `now`: counts its pages' readings as one each.
  void simplify(const Fingerprint& earlier, const PageHashes& now);

  static void hash_pages(uint64_t offset, Bytes data, PageHashes& hashes);

 private:
  std::array<uint8_t, kRegionBytes / kPageBytes> readings_{};
  uint64_t sum_ = 0;
  bool invalid_ = false;
};

}  // namespace splaygate::blockcache
