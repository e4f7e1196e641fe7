#pragma once

// What the predictors are told, and what they answer.

#include <array>
#include <span>
#include <string_view>

#include "blockcache/policy/block.h"

namespace splaygate::blockcache {

enum class PrefetchMode { kAuto, kSequential, kDls, kNeighbourhood, kLayout, kOff };

// In the order of PrefetchMode.
inline constexpr std::array<std::string_view, 6> kPrefetchModeNames{"auto",          "sequential", "dls",
                                                                    "neighbourhood", "layout",     "off"};

// Whether `mode` runs the predictor that `alone` selects.
constexpr bool includes(PrefetchMode mode, PrefetchMode alone) {
  return mode == alone || mode == PrefetchMode::kAuto;
}

// No more than this is to be in flight for read-ahead, so no window is longer.
inline constexpr uint64_t kMaxPrefetchInFlightBytes = 8 * kMiB;

enum class Outcome {
  kHit,
  kLate,  // it has to wait for a prefetch, queued or in flight: the window is too short
  kMiss,
};

struct ObservedRead {
  VolumeId volume{};
  uint64_t initiator = 0;  // any number that stays the same for it, such as a hash of its name
  Extent extent;
  Outcome outcome = Outcome::kMiss;
  PrefetchMode mode = PrefetchMode::kAuto;
  uint64_t disk_bytes = 0;
  uint32_t sector_bytes = kUnitBytes;
};

// Names the prefetches that rest on one guess.
enum class Guess : uint32_t { kNone };

struct Prefetch {
  Extent extent;
  Guess guess = Guess::kNone;
  PredictorKind predictor = PredictorKind::kNone;
};

// The answer to one read.
class Advice {
 public:
  static constexpr size_t kMaxPrefetches = 32;
  static constexpr uint64_t kMaxPrefetchBytes = 256 * kKiB;

  // Whole sectors inside the disk, the most urgent first. They may be cached or under way already.
  std::span<const Prefetch> prefetches() const { return {prefetches_.data(), size_}; }

  // Unless kNone, this guess has proved wrong, and its prefetches that are still queued are useless.
  Guess cancelled = Guess::kNone;
  // The read belongs to a long scan. Call Cache::pass_over() on it once it has been served.
  bool scan = false;
  // It continues a stream that read-ahead follows.
  bool in_stream = false;

  void reset(const ObservedRead& read) {
    size_ = 0;
    cancelled = Guess::kNone;
    scan = false;
    in_stream = false;
    disk_bytes_ = read.disk_bytes;
    sector_bytes_ = read.sector_bytes;
  }

  bool full() const { return size_ == kMaxPrefetches; }

  // Returns the offset up to which `extent` is dealt with: its end, unless the advice is full.
  uint64_t add(Extent extent, PredictorKind predictor, Guess guess = Guess::kNone) {
    if (extent.empty()) return extent.end();
    Extent rest = Extent::between(round_down(extent.offset, sector_bytes_),
                                  std::min(round_up(extent.end(), sector_bytes_), disk_bytes_));
    for (; !rest.empty(); rest = rest.from(rest.offset + kMaxPrefetchBytes)) {
      if (full()) return rest.offset;
      prefetches_[size_++] = {rest.first(kMaxPrefetchBytes), guess, predictor};
    }
    return extent.end();
  }

 private:
  std::array<Prefetch, kMaxPrefetches> prefetches_;
  size_t size_ = 0;
  uint64_t disk_bytes_ = 0;
  uint64_t sector_bytes_ = kUnitBytes;
};

// A read as the predictors see it.
struct Access {
  uint64_t reader = 0;  // a hash of the volume and the initiator
  Extent extent;
  Outcome outcome = Outcome::kMiss;
  bool fresh = false;  // it missed, or was the first to read prefetched data
};

// A moving average of how often a kind of prediction comes true, whether or not it is acted on.
class Accuracy {
 public:
  void predicted() { value_ -= value_ / kMemory; }
  void came_true() { value_ = std::min(value_ + kAlways / kMemory, kAlways); }
  bool at_least_one_in(uint32_t tries) const { return value_ >= kAlways / tries; }

 private:
  static constexpr uint32_t kAlways = 1 << 16;
  static constexpr uint32_t kMemory = 32;

  uint32_t value_ = 0;
};

// What a predictor may ask for.
struct Allowance {
  uint64_t window_bytes = 0;  // ahead of the reader; 0 to learn only
  bool throttled = false;     // only a pattern that has held for a while may be followed
};

}  // namespace splaygate::blockcache
