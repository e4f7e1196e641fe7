#pragma once

#include <functional>
#include <list>
#include <map>
#include <vector>

#include "base/extent.h"
#include "tools/splaylayout/formats/disk.h"

namespace splaygate::layout {

// A disk that keeps the granules that were used last, and reads ahead where reads go upwards.
class CachedDisk final : public Disk {
 public:
  // Small, because directories lie scattered among data that changes.
  static constexpr uint64_t kGranuleBytes = 16 * kKiB;
  static constexpr uint64_t kCacheBytes = 32 * kMiB;

  // Returns all of a range of whole sectors, or nothing.
  using Fetch = std::function<std::vector<uint8_t>(Extent)>;

  CachedDisk(uint64_t bytes, uint32_t sector_bytes, Fetch fetch)
      : bytes_(bytes), sector_bytes_(sector_bytes), fetch_(std::move(fetch)) {}

  uint64_t bytes() const override { return bytes_; }
  uint32_t sector_bytes() const override { return sector_bytes_; }
  bool read(uint64_t offset, MutableBytes out) override;

  void drop(Extent range);

 private:
  struct Granule {
    uint64_t number = 0;
    std::vector<uint8_t> bytes{};
  };

  // Null if it cannot be read. The caller needs `wanted` granules from there on.
  const Granule* find_or_load(uint64_t number, uint64_t wanted);
  bool load(uint64_t first, uint64_t count);

  uint64_t bytes_;
  uint32_t sector_bytes_;
  Fetch fetch_;
  std::list<Granule> by_use_;  // the latest first
  std::map<uint64_t, std::list<Granule>::iterator> by_number_;
};

}  // namespace splaygate::layout
