#pragma once

#include <bit>

#include "base/scheduler.h"
#include "chain/coherence/sent_pages.h"
#include "chain/protocol/range_filter.h"

namespace splaygate::chain {

// Keeps the filters of all a node's children, for all volumes, within a number of bytes. When there are too
// many it folds them, so that more writes are announced to nodes that do not hold the range. It also counts
// the invalidations that the children have yet to confirm.
class Tracking : Immovable {
 public:
  class Filter : public RangeFilter, public Linked, Immovable {
   public:
    explicit Filter(Tracking& tracking) : tracking_(tracking) { tracking.admit(*this); }
    ~Filter() {
      --tracking_.sessions_;
      tracking_.bytes_ -= size();
    }

    // Whether the node waits for too many invalidations, and this child for more than its share.
    bool is_far_behind() const {
      return tracking_.awaited_ >= kMaxAwaited &&
             awaited_ >= std::max(kSmallestShare, kMaxAwaited / tracking_.sessions_);
    }

   private:
    friend class Tracking;

    Tracking& tracking_;
    size_t awaited_ = 0;
  };

  // One invalidation, for as long as it is waited for.
  class Awaited : Immovable {
   public:
    explicit Awaited(Filter& filter) : filter_(filter) {
      ++filter_.awaited_;
      ++filter_.tracking_.awaited_;
    }
    ~Awaited() {
      --filter_.awaited_;
      --filter_.tracking_.awaited_;
    }

   private:
    Filter& filter_;
  };

  struct Usage {
    uint64_t sessions = 0;
    uint64_t bytes = 0;
    uint64_t limit_bytes = 0;
    uint64_t grain_bytes = RangeFilter::kRegionBytes;  // the coarsest
  };

  explicit Tracking(size_t limit_bytes) : limit_bytes_(limit_bytes) {}

  SentPages& sent_pages() { return sent_pages_; }

  Usage usage() const {
    Usage usage{sessions_, bytes_, limit_bytes_};
    for (const Filter& filter : filters_)
      usage.grain_bytes = std::max(usage.grain_bytes, filter.grain_bytes());
    return usage;
  }

 private:
  // Each takes over 1 KiB.
  static constexpr size_t kMaxAwaited = 4096;
  static constexpr size_t kSmallestShare = 32;

  // The others are folded in turn, and only as many as make room, so that no join has much to do.
  void admit(Filter& filter) {
    const size_t share = std::bit_floor(limit_bytes_ / ++sessions_);
    filter.fold_to(share);
    bytes_ += filter.size();
    for (size_t left = sessions_ - 1; bytes_ > limit_bytes_ && left > 0; --left) {
      Filter& other = filters_.front();
      bytes_ -= other.size();
      other.fold_to(share);
      bytes_ += other.size();
      filters_.pop_front();
      filters_.push_back(other);
    }
    filters_.push_back(filter);
  }

  size_t limit_bytes_;
  size_t bytes_ = 0;
  size_t sessions_ = 0;
  size_t awaited_ = 0;
  LinkedList<Filter> filters_;
  SentPages sent_pages_;
};

}  // namespace splaygate::chain
