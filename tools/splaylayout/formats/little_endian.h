#pragma once

#include <cstdint>
#include <cstring>

#include "base/record.h"

namespace splaygate::layout {

// Reads a field whose lowest byte comes first.
template <size_t Size, size_t At, size_t Width>
uint64_t little_endian(const Record<Size>& record, Octets<At, Width> field) {
  static_assert(Width <= sizeof(uint64_t));
  uint64_t value = 0;
  std::memcpy(&value, record.get(field).data(), Width);
  return value;
}

}  // namespace splaygate::layout
