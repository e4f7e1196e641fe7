#pragma once

#include <string>

#include "base/extent_set.h"
#include "blockcache/prefetch/prefetch_queue.h"

namespace splaygate::blockcache {

// A point in the order of a volume's changes. Data of this version reflects all changes up to it.
struct ChangeVersion {
  uint64_t log_id = 0;  // names one run of the home; 0 if nothing is known
  uint64_t change = 0;
};

// How a node holds a block.
struct Admission {
  enum class Kind { kNothing, kSpare, kFull, kPrefetched };

  Kind kind = Kind::kNothing;
  ClientId client{};                               // of a spare
  PredictorKind predictor = PredictorKind::kNone;  // CachedVolume takes it from the fetch's handle, if any
};

// What a fetch learnt on its way through other nodes.
struct Provenance {
  std::string source{};  // the cache that had the data; empty for the origin
  ChangeVersion version{};
  bool registered = true;  // false: it came by a way that invalidations do not take
  uint64_t keepers = 0;    // the hops that are to keep it
  bool chosen = true;      // this node is one of them
};

struct Fetch;

// How one read gets what this node lacks, and what the node keeps of that.
class Route {
 public:
  // Fills the fetch's data. kBusy means that the read is worth repeating. It may finish the fetch early.
  virtual Task<Status> fetch(Fetch& fetch) = 0;
  virtual Admission admission_for(const Fetch& fetch) const = 0;
  virtual void count_access(Extent range) = 0;

 protected:
  ~Route() = default;
};
using RoutePtr = std::shared_ptr<Route>;

// A read that memory alone cannot answer.
struct Miss {
  Extent range;
  RoutePtr route{};
  std::shared_ptr<PrefetchHandle> prefetch_handle{};  // null unless it is a prefetch
  IoClass io_class = IoClass::kDemand;
  uint64_t initiator = 0;
  bool skips_queue = false;  // of a prefetch that is paced in another way
};

// A range on its way to this node, which any number of reads may wait for.
struct Fetch : ExtentEntry, Linked {
  Fetch(Scheduler& scheduler, Extent range, Miss started_by)
      : ExtentEntry(range), miss(std::move(started_by)), finished(scheduler) {}

  // False once a change has overlapped it. Its data might be either version, and must not be kept.
  bool current() const { return ExtentEntry::is_linked(); }
  using ExtentEntry::unlink;
  bool is_predicted() const {
    return miss.prefetch_handle && miss.prefetch_handle->io_class == IoClass::kPrefetch;
  }
  IoClass io_class() const {
    return miss.prefetch_handle && miss.prefetch_handle->in_background() ? miss.prefetch_handle->io_class
                                                                         : miss.io_class;
  }
  // Lets its readers go on. Its data may still be kept later, if it is current then.
  void finish(Status outcome) {
    status = outcome;
    finished.notify();
  }
  // For one whose way a change could pass unseen. Readers that had joined it fetch for themselves.
  void stop_sharing() {
    shareable = false;
    finished.notify();
  }

  Miss miss;
  std::weak_ptr<Fetch> self;
  bool on_disk = false;  // the disk tier has all of it
  bool sent = false;
  bool shareable = true;
  bool joined = false;         // by a read other than the one that started it
  bool counts_access = false;  // for its read, which has ended by the time that it is stored
  std::optional<Status> status;
  SliceList data;
  Baseline* baseline = nullptr;  // of its source, if that is known
  Provenance provenance;
  Signal finished;
};
using FetchPtr = std::shared_ptr<Fetch>;

}  // namespace splaygate::blockcache
