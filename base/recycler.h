#pragma once

#include <cstddef>
#include <memory>
#include <vector>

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

template <class T>
struct RecyclingAllocator {
  using value_type = T;

  RecyclingAllocator() = default;
  template <class Other>
  RecyclingAllocator(RecyclingAllocator<Other> /*other*/) {}  // NOLINT(google-explicit-constructor)

  T* allocate(size_t count) { return static_cast<T*>(take_recycled(count * sizeof(T))); }
  void deallocate(T* memory, size_t count) noexcept { recycle(memory, count * sizeof(T)); }
  friend bool operator==(RecyclingAllocator, RecyclingAllocator) { return true; }
};

// These two are for what lasts as long as one command.
template <class T>
using RecycledVector = std::vector<T, RecyclingAllocator<T>>;

template <class T, class... Arguments>
std::shared_ptr<T> make_recycled(Arguments&&... arguments) {
  return std::allocate_shared<T>(RecyclingAllocator<T>(), std::forward<Arguments>(arguments)...);
}

}  // namespace splaygate
