#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/extent.h"
#include "base/immovable.h"
#include "base/result.h"
#include "base/task.h"

namespace splaygate::blockcache {

// What a volume's partition tables and file systems say about the order of its reads. It gives hints only: a
// wrong or stale answer costs traffic, never data. Every call ends within a bounded time.
class Layout : Immovable {
 public:
  static constexpr size_t kMaxTouches = 64;
  static constexpr size_t kMaxRanges = 2048;

  // A read that missed, or that was the first to use something hinted.
  struct Touch {
    Extent range;
    bool missed = false;
  };

  struct Question {
    uint64_t reader = 0;           // stays the same for one node
    std::vector<Touch> touches{};  // since its last question, the oldest first. None: it has room for more
    uint64_t max_bytes = 0;
  };

  struct Hints {
    // The best first, and none that the reader was given before, unless a miss shows that it has lost them.
    std::vector<Extent> ranges{};
    bool is_known = false;  // the latest touch lies in a file system that is understood
    bool has_more = false;  // more is worth fetching at once
  };

  // A partition, a logical volume or the whole disk.
  struct Region {
    bool operator==(const Region&) const = default;

    std::string name{};    // "disk", "partition 2", "vg0/root"
    std::string parent{};  // the name of the region that holds it; empty for the disk
    Extent extent{};       // of a logical volume: its first byte on the disk, and its size
    std::string format{};  // in libblkid's words: "gpt", "ext4", "crypto_LUKS". Empty if it is unknown
    std::string label{};   // any bytes: a guest has chosen them
    bool is_understood = false;
    std::string problem{};   // why not, for a format that should be
    uint64_t files = 0;      // mapped so far
    bool is_mapped = false;  // all of them are
  };

  // One step of a walk over all that lies under a path.
  struct Listing {
    std::vector<Extent> ranges{};
    uint64_t files = 0;
    uint64_t cursor = 0;  // for the next step; 0 after the last
  };

  virtual ~Layout() = default;

  // Empty if nothing is known, or not in time.
  virtual Task<Hints> hints(Question question) = 0;
  // The origin may now hold other data there. It neither waits nor grows without bound.
  virtual void note_change(Extent range) = 0;

  virtual Task<Result<std::vector<Region>>> regions() = 0;
  // The files and folders under `path`, with their metadata and that of the way to them. `path` is "/a/b", in
  // every file system that has it, or "REGION:/a/b". `cursor` is 0 at first.
  virtual Task<Result<Listing>> list(std::string path, uint64_t cursor) = 0;

  // Ends all waits. After it no read of the disk is in flight, and every call yields nothing. Await it before
  // destruction, unless the loop has stopped for good.
  virtual Task<> stop() = 0;
};

}  // namespace splaygate::blockcache
