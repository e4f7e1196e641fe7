#pragma once

#include <optional>

#include "base/block/device.h"
#include "gateway/scsi/protocol.h"

namespace splaygate::scsi {

// A run of sectors as a command names it, not yet checked against the disk.
struct Sectors {
  // From the places where reads, writes and their kin have them.
  static Sectors of(const Cdb& cdb) {
    switch (cdb_length(cdb)) {
      case 6: return {cdb.get(kLba6) & kLba6Mask, cdb.get(kCount6) == 0 ? 256U : cdb.get(kCount6)};
      case 10: return {cdb.get(kLba10), cdb.get(kCount10)};
      case 12: return {cdb.get(kLba10), cdb.get(kCount12)};
      default: return {cdb.get(kLba16), cdb.get(kCount16)};
    }
  }

  // The only way from sectors to bytes. Empty if the run is not inside the disk.
  std::optional<Extent> on(const DiskInfo& disk) const {
    const uint64_t total = disk.bytes >> std::countr_zero(disk.sector_bytes);
    if (first > total || count > total - first) return std::nullopt;
    return Extent{first * disk.sector_bytes, uint64_t{count} * disk.sector_bytes};
  }

  uint64_t first = 0;
  uint32_t count = 0;
};

}  // namespace splaygate::scsi
