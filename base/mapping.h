#pragma once

#include <cstddef>
#include <cstdint>

#include "base/extent.h"
#include "base/immovable.h"

namespace splaygate {

// Zeroed memory straight from the kernel, in huge pages where it offers them. It never moves. A page becomes
// resident when it is first touched. Throws std::system_error if the kernel refuses.
class Mapping : Immovable {
 public:
  // It can be extended up to `ceiling`, which costs only addresses.
  explicit Mapping(size_t size, size_t ceiling = 0);
  ~Mapping();

  uint8_t* data() const { return data_; }
  size_t size() const { return size_; }

  // Makes it at least this large.
  void extend(size_t size);
  // Gives the whole pages in `range` back to the kernel. They read as zeroes from then on.
  void discard(Extent range);

 private:
  uint8_t* data_ = nullptr;
  size_t size_ = 0;
  size_t ceiling_;
};

}  // namespace splaygate
