#pragma once

#include <array>
#include <utility>
#include <vector>

#include "base/extent.h"
#include "base/record.h"
#include "tools/splaylayout/formats/disk.h"

namespace splaygate::layout {

// A partition or a logical volume, as a disk of its own.
class RegionDisk final : public Disk {
 public:
  // While it lives, reads fail once they have added up to `bytes`. That ends any loop that damaged metadata
  // leads into, a library's included. An inner limit does not draw on an outer one.
  class ReadLimit : splaygate::Immovable {
   public:
    ReadLimit(RegionDisk& disk, uint64_t bytes) : disk_(disk), outer_(std::exchange(disk.allowed_, bytes)) {}
    ~ReadLimit() { disk_.allowed_ = outer_; }

   private:
    RegionDisk& disk_;
    uint64_t outer_;
  };

  // `extents` are whole sectors of `volume`.
  RegionDisk(Disk& volume, std::vector<Extent> extents);

  uint64_t bytes() const override { return starts_.back(); }
  uint32_t sector_bytes() const override { return volume_.sector_bytes(); }
  bool read(uint64_t offset, MutableBytes out) override;

  bool is_at_limit() const { return allowed_ == 0; }
  bool holds(Extent range) const { return range.offset <= bytes() && range.length <= bytes() - range.offset; }

  // Appends the volume's sectors that hold `range`, unless it reaches outside the region. False once `out` is
  // full.
  bool place(Extent range, std::vector<Extent>& out) const;
  // The volume's sectors that hold byte `at`, and as much of `window` as lies in one piece with it.
  Extent place_around(uint64_t at, Extent window) const;

 private:
  size_t index_of(uint64_t offset) const;

  Disk& volume_;
  std::vector<Extent> extents_;
  std::vector<uint64_t> starts_{0};  // of each extent in the region, and then the region's end
  uint64_t allowed_ = UINT64_MAX;
};

// All zeros if it cannot be read, which no format takes for a valid header.
template <size_t Size>
Record<Size> read_record(Disk& disk, uint64_t offset) {
  std::array<uint8_t, Size> bytes{};
  return disk.read(offset, bytes) ? Record<Size>(bytes) : Record<Size>();
}

}  // namespace splaygate::layout
