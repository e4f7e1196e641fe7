#pragma once

#include <algorithm>
#include <array>
#include <bit>

#include "base/extent.h"

namespace splaygate::layout {

// Learns how far a reader goes past the end of an extent, by the extent's length. A file system in user space
// or in a nested guest reads ahead on the disk, not in the file, and such a read waits for all of its bytes.
class Overrun {
 public:
  // `read` starts in `extent`.
  void note(Extent extent, Extent read) {
    if (read.end() < extent.end()) return;
    Class& sized = classes_[class_of(extent)];
    const uint64_t beyond = std::min(read.end() - extent.end(), kMaxBytes);
    sized.share += ((beyond > 0 ? 1 : 0) - sized.share) / 8;
    sized.bytes = std::max(sized.bytes, beyond);
  }

  // What is worth sending beyond `extent`.
  uint64_t after(Extent extent) const {
    const Class& sized = classes_[class_of(extent)];
    return sized.share >= kLeastShare ? sized.bytes : 0;
  }

 private:
  static constexpr uint64_t kMaxBytes = 128 * kKiB;
  static constexpr double kLeastShare = 0.2;
  static constexpr size_t kClasses = 8;

  struct Class {
    double share = 0;  // of the latest reads that reached an end
    uint64_t bytes = 0;
  };

  static size_t class_of(Extent extent) {
    return std::min<size_t>(std::bit_width((extent.length - 1) / (4 * kKiB)), kClasses - 1);
  }

  std::array<Class, kClasses> classes_{};
};

}  // namespace splaygate::layout
