#pragma once

#include <cstddef>
#include <cstdint>

#include "base/immovable.h"

namespace splaygate {

// Zeroed memory straight from the kernel, in huge pages where it offers them. A page becomes resident
// when it is first touched. Throws std::system_error if the kernel refuses.
class Mapping : Immovable {
 public:
  explicit Mapping(size_t size);
  ~Mapping();

  uint8_t* data() const { return data_; }

 private:
  uint8_t* data_ = nullptr;
  size_t size_;
};

}  // namespace splaygate
