#pragma once

#include <memory>

#include "base/block/device.h"
#include "blockcache/prefetch/prefetch_queue.h"

namespace splaygate::blockcache {

// What a device that keeps a volume in the memory cache offers beside reads and writes.
class Caching {
 public:
  struct Counts {
    uint64_t hits = 0;  // reads that needed nothing else
    uint64_t misses = 0;
    uint64_t hit_bytes = 0;  // with the cached parts of misses
    uint64_t shared_fetches = 0;
  };

  struct Keeps {
    bool reads = true;
    bool writes = true;
  };

  virtual Keeps keeps() const = 0;
  // Without reads, it drops all that it has.
  virtual void set_keeps(Keeps keeps) = 0;

  virtual VolumeId cache_volume() const = 0;
  virtual const Counts& counts() const = 0;

  // Queues fetches for what is neither cached nor under way. It may do nothing.
  virtual void prefetch(Extent range, const std::shared_ptr<PrefetchHandle>& prefetch_handle) = 0;
  virtual bool is_prefetching(Extent range) = 0;
  // A read for the cache's sake, which counts as neither hit nor miss.
  virtual Task<Status> load(Extent range) = 0;

 protected:
  ~Caching() = default;
};

}  // namespace splaygate::blockcache
