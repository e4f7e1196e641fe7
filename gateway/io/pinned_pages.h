#pragma once

#include <vector>

#include "base/mapping.h"
#include "base/slice.h"

namespace splaygate::io {

// Single pages for direct reads, in one range that the kernel can keep pinned. It must outlive them.
class PinnedPages final : public BufferOwner {
 public:
  static constexpr size_t kPageBytes = 4096;
  static constexpr size_t kPages = 512;

  PinnedPages() {
    for (size_t page = kPages; page > 0; --page) free_.push_back(&references_[page - 1]);
  }

  Bytes all() const { return {memory_.data(), kPages * kPageBytes}; }
  bool contains(Bytes bytes) const {
    return bytes.data() >= all().data() && bytes.data() < all().data() + all().size();
  }
  // Empty if all are in use.
  Buffer take() {
    if (free_.empty()) return {};
    uint32_t* count = free_.back();
    free_.pop_back();
    return {{memory_.data() + static_cast<size_t>(count - references_.data()) * kPageBytes, kPageBytes},
            *this,
            count};
  }

  void retain(void* token) override { ++*static_cast<uint32_t*>(token); }
  void release(void* token) override {
    auto* count = static_cast<uint32_t*>(token);
    if (--*count == 0) free_.push_back(count);
  }

 private:
  Mapping memory_{kPages * kPageBytes, 0};
  std::array<uint32_t, kPages> references_{};
  std::vector<uint32_t*> free_;
};

}  // namespace splaygate::io
