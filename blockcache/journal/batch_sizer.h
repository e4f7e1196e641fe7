#pragma once

#include <algorithm>

#include "base/recent_best.h"
#include "blockcache/journal/batch.h"

namespace splaygate::journal {

// Sizes batches to take a second or two. One that fails starts again from its beginning, so that is all that
// a broken link costs, and the round trip between two batches is a small part of it.
class BatchSizer {
 public:
  BatchLimits limits() const { return {max_bytes_, max_epochs_, max_freed_bytes_}; }

  void note_failure(const Batch& batch, Time now) {
    calm_from_ = now + kCalmAfter;
    shrink(batch, 0.25);
  }

  void note_success(const Batch& batch, Duration took, Time now) {
    shortest_.note(took, now);
    // Where even the shortest is slow, the time is the origin's or the distance's, and less data would not
    // help.
    const Duration aim =
        now < calm_from_ ? kAim / 2 : std::clamp<Duration>(3 * shortest_.best(), kAim, 8 * kAim);
    if (took > 2 * aim) return shrink(batch, seconds_of(aim) / seconds_of(took));
    if (took >= aim) return;
    const uint64_t growth = took < aim / 4 ? 4 : 2;
    max_bytes_ = std::clamp(growth * batch.data_bytes, max_bytes_, kMaxCallBytes);
    max_freed_bytes_ = std::clamp(growth * batch.freed_bytes, max_freed_bytes_, kMostFreedBytes);
    max_epochs_ = std::clamp(2 * batch.groups.size(), max_epochs_, kMaxCallChanges);
  }

 private:
  static constexpr Duration kAim = std::chrono::seconds(1);
  static constexpr Duration kCalmAfter = std::chrono::seconds(60);
  static constexpr uint64_t kLeastBytes = 128 * kKiB;
  static constexpr uint64_t kLeastFreedBytes = 64 * kMiB;
  // To free what is mapped may take far longer than the holes before it did.
  static constexpr uint64_t kMostFreedBytes = 32 * kGiB;

  void shrink(const Batch& batch, double factor) {
    max_bytes_ = std::max(static_cast<uint64_t>(static_cast<double>(batch.data_bytes) * factor), kLeastBytes);
    max_freed_bytes_ =
        std::max(static_cast<uint64_t>(static_cast<double>(batch.freed_bytes) * factor), kLeastFreedBytes);
    max_epochs_ = std::max<size_t>(batch.groups.size() / 2, 1);
  }

  uint64_t max_bytes_ = kLeastBytes;
  uint64_t max_freed_bytes_ = kLeastFreedBytes;
  size_t max_epochs_ = 32;  // in an ordered batch
  RecentBest<Duration> shortest_;
  Time calm_from_{};
};

}  // namespace splaygate::journal
