#pragma once

#include <isa-l/crc.h>

#include "base/slice.h"

namespace splaygate {

// CRC32C of bytes that may come in several runs, each under 2 GiB.
class Crc32c {
 public:
  Crc32c& add(Bytes bytes) {
    if (!bytes.empty())
      state_ = crc32_iscsi(const_cast<uint8_t*>(bytes.data()), static_cast<int>(bytes.size()), state_);
    return *this;
  }
  uint32_t value() const { return ~state_; }

 private:
  uint32_t state_ = UINT32_MAX;
};

}  // namespace splaygate
