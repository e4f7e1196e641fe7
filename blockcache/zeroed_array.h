#pragma once

#include <type_traits>

#include "base/mapping.h"

namespace splaygate::blockcache {

// A fixed number of values whose bytes start as zero. Only the pages in use are resident.
template <class T>
class ZeroedArray {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer
  explicit ZeroedArray(size_t size) : memory_(size * sizeof(T)), size_(size) {}

  T& operator[](size_t i) { return reinterpret_cast<T*>(memory_.data())[i]; }
  const T& operator[](size_t i) const { return reinterpret_cast<const T*>(memory_.data())[i]; }
  size_t size() const { return size_; }

 private:
  Mapping memory_;
  size_t size_;
};

}  // namespace splaygate::blockcache
