#pragma once

#include <cstdint>

#include "base/immovable.h"
#include "base/slice.h"

namespace splaygate::layout {

// A volume's bytes. A guest may have written anything there, and may be changing it.
class Disk : Immovable {
 public:
  virtual ~Disk() = default;

  virtual uint64_t bytes() const = 0;
  virtual uint32_t sector_bytes() const = 0;
  // Any range, aligned or not. It blocks, and is quick for what lies near an earlier read. False if the range
  // is outside the disk or cannot be read.
  [[nodiscard]] virtual bool read(uint64_t offset, MutableBytes out) = 0;
};

}  // namespace splaygate::layout
