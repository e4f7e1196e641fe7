#pragma once

#include <cstddef>

namespace splaygate {

// The heap, with a thread's last 2 MiB of small pieces kept for its next use. A batch of commands takes and
// frees hundreds of each size at once, which is the C library's slow case.
void* take_recycled(size_t size);
void recycle(void* memory, size_t size) noexcept;
// Gives all that is kept back to the heap.
void release_recycled() noexcept;

// For a coroutine's promise, to have its frame there.
struct Recycled {
  // The sized delete is the one that a coroutine calls.
  // NOLINTNEXTLINE(misc-new-delete-overloads,cert-dcl54-cpp)
  static void* operator new(size_t size) { return take_recycled(size); }
  static void operator delete(void* memory, size_t size) noexcept { recycle(memory, size); }
};

}  // namespace splaygate
