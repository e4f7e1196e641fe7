#pragma once

#include <optional>

#include "gateway/scsi/client.h"
#include "gateway/scsi/command.h"

namespace splaygate::scsi {

// LUNs have one level: peripheral addressing below 256, and flat addressing from there on.
constexpr LunAddress address_of(uint16_t lun) {
  constexpr uint64_t kFlat = 0x4000;
  return LunAddress{(lun < 256 ? lun : kFlat | lun) << 48};
}

// Takes either method for any number, since initiators use both.
constexpr std::optional<uint16_t> lun_at(LunAddress address) {
  const auto raw = static_cast<uint64_t>(address);
  if ((raw & ~(uint64_t{0x7fff} << 48)) != 0) return std::nullopt;
  return static_cast<uint16_t>((raw >> 48) & kMaxLun);
}

}  // namespace splaygate::scsi
