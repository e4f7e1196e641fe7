#include "base/recycler.h"

#include <algorithm>
#include <array>
#include <new>
#include <utility>

#include "base/preload.h"

namespace splaygate {
namespace {

constexpr size_t kSizeStep = 64;
constexpr size_t kMaxKeptBytes = 2 << 20;
constexpr size_t kMaxPreloadedBytes = 512;
// A page for direct I/O is the largest. The sanitizers must see every piece come and go.
#ifdef SPLAYGATE_SANITIZED
constexpr size_t kLargestRecycled = 0;
#else
constexpr size_t kLargestRecycled = 8192 + kSizeStep;
#endif

struct KeptPiece {
  KeptPiece* next;
};

struct KeptPieces {
  std::array<KeptPiece*, kLargestRecycled / kSizeStep + 1> by_steps{};
  size_t bytes = 0;
};

constinit thread_local KeptPieces kept_pieces;

size_t steps_in(size_t size) { return (size + kSizeStep - 1) / kSizeStep; }

}  // namespace

void release_recycled() noexcept {
  for (KeptPiece*& first : kept_pieces.by_steps) {
    while (first != nullptr) ::operator delete(std::exchange(first, first->next));
  }
  kept_pieces.bytes = 0;
}

void* take_recycled(size_t size) {
  if (size > kLargestRecycled) return ::operator new(size);
  KeptPiece*& first = kept_pieces.by_steps[steps_in(size)];
  if (first == nullptr) return ::operator new(steps_in(size) * kSizeStep);
  kept_pieces.bytes -= steps_in(size) * kSizeStep;
  // The batch that left the next one has pushed it out of the processor's cache since.
  if (first->next != nullptr) preload(first->next, std::min(size, kMaxPreloadedBytes));
  return std::exchange(first, first->next);
}

void recycle(void* memory, size_t size) noexcept {
  if (size > kLargestRecycled) return ::operator delete(memory);
  // All go, so that sizes that are no longer in use cannot keep the room.
  if (kept_pieces.bytes >= kMaxKeptBytes) release_recycled();
  KeptPiece*& first = kept_pieces.by_steps[steps_in(size)];
  first = new (memory) KeptPiece{first};
  kept_pieces.bytes += steps_in(size) * kSizeStep;
}

}  // namespace splaygate
