#pragma once

#include <cstddef>

namespace splaygate {

// Starts to bring memory into the processor's cache. Any address will do, since nothing is read.
inline void preload(const void* memory, size_t size) {
  constexpr size_t kLineBytes = 64;
  for (size_t at = 0; at < size; at += kLineBytes) {
    __builtin_prefetch(static_cast<const char*>(memory) + at);
    asm volatile("");  // or GCC drops a function that does nothing else
  }
}

}  // namespace splaygate
