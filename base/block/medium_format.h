#pragma once

#include <algorithm>

#include "base/crc32c.h"
#include "base/record.h"

// What the stored formats of the disk tier and the journal have in common.
namespace splaygate {

inline bool is_blank(Bytes bytes) {
  return bytes.empty() || (bytes.front() == 0 && std::equal(bytes.begin() + 1, bytes.end(), bytes.begin()));
}

// Bytes that are right for another place, or another owner, are wrong here.
inline uint32_t checksum_at(uint64_t owner, uint64_t address, Bytes bytes) {
  constexpr Field<0, 8> kOwner;
  constexpr Field<8, 8> kAddress;
  Record<16> place;
  place.set(kOwner, owner);
  place.set(kAddress, address);
  return Crc32c().add(place.bytes()).add(bytes).value();
}

}  // namespace splaygate
