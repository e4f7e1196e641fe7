#pragma once

#include <type_traits>

#include "base/mapping.h"

namespace splaygate {

// Values whose bytes start as zero, and that never move. Only the pages in use are resident.
template <class T>
class ZeroedArray {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  // It can be extended up to `ceiling` values.
  explicit ZeroedArray(size_t size, size_t ceiling = 0)
      : memory_(size * kValueBytes, ceiling * kValueBytes), size_(size) {}

  T& operator[](size_t i) { return reinterpret_cast<T*>(memory_.data())[i]; }
  const T& operator[](size_t i) const { return reinterpret_cast<const T*>(memory_.data())[i]; }
  size_t size() const { return size_; }

  void extend(size_t size) {
    memory_.extend(size * kValueBytes);
    size_ = std::max(size_, size);
  }
  // Gives back the memory of the values from `first` on, as far as it lies in this window of its bytes.
  void discard(size_t first, Extent window) {
    memory_.discard(window.intersect(kWholeVolume.from(first * kValueBytes)));
  }

 private:
  static constexpr size_t kValueBytes = sizeof(T);  // NOLINT(bugprone-sizeof-expression): T may be a pointer

  Mapping memory_;
  size_t size_;
};

}  // namespace splaygate
