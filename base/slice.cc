#include "base/slice.h"

#include <algorithm>
#include <new>

#include "base/recycler.h"

namespace splaygate {
namespace {

// Stands in front of the bytes that it counts references to, in one allocation with them.
class alignas(16) HeapOwner final : public BufferOwner {
 public:
  static HeapOwner& make(size_t size) {
    return *new (take_recycled(sizeof(HeapOwner) + size)) HeapOwner(sizeof(HeapOwner) + size);
  }

  uint8_t* data() { return reinterpret_cast<uint8_t*>(this + 1); }

  void retain(void* /*token*/) override { ++references_; }
  void release(void* /*token*/) override {
    if (--references_ == 0) recycle(this, whole_size_);
  }

 private:
  explicit HeapOwner(size_t whole_size) : whole_size_(whole_size) {}

  size_t whole_size_;
  size_t references_ = 0;
};

}  // namespace

Buffer::Buffer(size_t size) {
  if (size == 0) return;
  HeapOwner& owner = HeapOwner::make(size);
  data_ = owner.data();
  whole_ = Slice({data_, size}, owner, nullptr);
}

Buffer Buffer::aligned(size_t size) {
  constexpr size_t kAlignment = 4096;
  Buffer buffer(size + kAlignment);
  const size_t skipped = -reinterpret_cast<uintptr_t>(buffer.data_) % kAlignment;
  buffer.data_ += skipped;
  buffer.whole_ = buffer.whole_.part(skipped, size);
  return buffer;
}

Slice Slice::copy_of(Bytes bytes) {
  Buffer buffer(bytes.size());
  std::copy(bytes.begin(), bytes.end(), buffer.bytes().begin());
  return std::move(buffer).freeze();
}

size_t size_of(const SliceList& pieces) {
  size_t size = 0;
  for (const Slice& piece : pieces) size += piece.size();
  return size;
}

void append_part(const SliceList& source, size_t at, size_t length, SliceList& out) {
  for (const Slice& piece : source) {
    if (length == 0) break;
    if (at >= piece.size()) {
      at -= piece.size();
      continue;
    }
    const size_t taken = std::min(length, piece.size() - at);
    out.push_back(piece.part(at, taken));
    at = 0;
    length -= taken;
  }
  SG_CHECK(length == 0);
}

std::optional<size_t> first_difference(const SliceList& pieces, Bytes expected) {
  size_t at = 0;
  for (const Slice& piece : pieces) {
    const Bytes bytes = piece.bytes();
    const auto from = expected.subspan(at, bytes.size()).begin();
    if (!std::equal(bytes.begin(), bytes.end(), from))
      return at + static_cast<size_t>(std::mismatch(bytes.begin(), bytes.end(), from).first - bytes.begin());
    at += bytes.size();
  }
  return std::nullopt;
}

Slice flatten(const SliceList& pieces) {
  if (pieces.size() == 1) return pieces.front();
  Buffer buffer(size_of(pieces));
  auto to = buffer.bytes().begin();
  for (const Slice& piece : pieces) to = std::copy(piece.bytes().begin(), piece.bytes().end(), to);
  return std::move(buffer).freeze();
}

}  // namespace splaygate
