#pragma once

#include "blockcache/jobs/loader.h"
#include "blockcache/volume/job_progress.h"

namespace splaygate::blockcache {

// Loads ranges of a volume into this node's caches, and sees that they have arrived.
class Warmer : Immovable {
 public:
  struct Outcome {
    uint64_t left_out_bytes = 0;  // that would only have evicted the rest
    uint64_t missing_bytes = 0;   // that were loaded, and are not on this node
  };

  // With `takes_all` it goes on where the caches are full.
  Warmer(CachedVolume& cached, Budget& memory, std::vector<Extent> ranges, bool takes_all);

  // It may be called again after a failure, and then passes over what is cached quickly.
  Task<Status> run(const bool& is_cancelled);

  const JobProgress& progress() const { return progress_; }
  const Outcome& outcome() const { return outcome_; }

 private:
  Task<Status> load_all(const bool& is_cancelled);
  Task<uint64_t> count_missing(const bool& is_cancelled);
  bool is_on_disk(Extent step) const;

  CachedVolume& cached_;
  Budget& memory_;
  std::vector<Extent> ranges_;
  bool exceeds_memory_ = false;
  bool fits_disk_ = false;
  size_t passes_ = 0;
  JobProgress progress_;
  Outcome outcome_;
};

}  // namespace splaygate::blockcache
