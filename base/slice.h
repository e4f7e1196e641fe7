#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "base/check.h"
#include "base/immovable.h"
#include "base/recycler.h"

namespace splaygate {

using Bytes = std::span<const uint8_t>;
using MutableBytes = std::span<uint8_t>;

inline Bytes bytes_of(std::string_view text) {
  return {reinterpret_cast<const uint8_t*>(text.data()), text.size()};
}
inline std::string_view text_of(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

// Keeps memory in place and unchanged while slices refer to it.
class BufferOwner : Immovable {
 public:
  virtual void retain(void* token) = 0;
  virtual void release(void* token) = 0;

 protected:
  ~BufferOwner() = default;
};

// Read-only bytes in a heap buffer or in the cache's arena, valid as long as the slice or a copy of it
// lives. Copying shares the bytes. For one thread only.
class Slice {
 public:
  Slice() = default;
  Slice(Bytes bytes, BufferOwner& owner, void* token) : bytes_(bytes), owner_(&owner), token_(token) {
    owner.retain(token);
  }
  Slice(const Slice& other) : bytes_(other.bytes_), owner_(other.owner_), token_(other.token_) {
    if (owner_ != nullptr) owner_->retain(token_);
  }
  Slice(Slice&& other) noexcept
      : bytes_(std::exchange(other.bytes_, {})),
        owner_(std::exchange(other.owner_, nullptr)),
        token_(other.token_) {}
  Slice& operator=(Slice other) noexcept {
    std::swap(bytes_, other.bytes_);
    std::swap(owner_, other.owner_);
    std::swap(token_, other.token_);
    return *this;
  }
  ~Slice() {
    if (owner_ != nullptr) owner_->release(token_);
  }

  static Slice copy_of(Bytes bytes);

  Bytes bytes() const { return bytes_; }
  size_t size() const { return bytes_.size(); }
  bool empty() const { return bytes_.empty(); }
  // What their BufferOwner knows these bytes by.
  void* token() const { return token_; }

  Slice part(size_t at, size_t length) const {
    SG_CHECK(at <= size() && length <= size() - at);
    Slice piece = *this;
    piece.bytes_ = bytes_.subspan(at, length);
    return piece;
  }

 private:
  Bytes bytes_;
  BufferOwner* owner_ = nullptr;
  void* token_ = nullptr;
};

// Heap memory that is being filled, and starts uninitialised.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t size);
  Buffer(MutableBytes bytes, BufferOwner& owner, void* token)
      : data_(bytes.data()), whole_(bytes, owner, token) {}
  // For direct I/O: it starts at a multiple of 4096, which costs as many bytes more.
  static Buffer aligned(size_t size);
  Buffer(Buffer&&) noexcept = default;
  Buffer& operator=(Buffer&&) noexcept = default;

  MutableBytes bytes() { return {data_, whole_.size()}; }
  size_t size() const { return whole_.size(); }
  Slice freeze() && { return std::move(whole_); }

 private:
  uint8_t* data_ = nullptr;
  Slice whole_;
};

// The pieces of one run of bytes, in order.
using SliceList = RecycledVector<Slice>;

size_t size_of(const SliceList& pieces);

// Appends `length` bytes of `source`, from byte `at` on, to `out` without copying them.
void append_part(const SliceList& source, size_t at, size_t length, SliceList& out);

// Where `pieces` first differ from `expected`, which is as long.
std::optional<size_t> first_difference(const SliceList& pieces, Bytes expected);

// The same bytes as one slice. Copies only if there are several pieces.
Slice flatten(const SliceList& pieces);

}  // namespace splaygate
