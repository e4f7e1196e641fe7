#pragma once

#include "blockcache/prefetch/neighbourhood.h"
#include "blockcache/prefetch/predictor.h"
#include "blockcache/volume/cached_volume.h"

namespace splaygate::blockcache {

// Runs the node's Neighbourhood for one volume. It picks the reads to learn from, and sets the terms by the
// budget, the link and the distance to the source.
class NeighbourhoodPredictor : Immovable {
 public:
  // Where reads wait less than `near_source`, nothing is fetched.
  NeighbourhoodPredictor(Neighbourhood& neighbourhood, CachedVolume& cached, PrefetchSink& sink,
                         Duration near_source)
      : neighbourhood_(neighbourhood), cached_(cached), sink_(sink), near_source_(near_source) {}

  // To be asked of every read: whether it missed, or was the first to use a part of a window.
  bool would_miss(const ObservedRead& read) {
    const uint64_t used = used_bytes();
    return std::exchange(used_bytes_, used) != used || read.outcome != Outcome::kHit;
  }
  // For such a read, unless another predictor sees to it. It allocates nothing for a hit.
  void observe(const ObservedRead& read);
  // A read that was no hit has ended. `wait` is empty if it says nothing of the source.
  void note_end(Extent range, std::optional<Duration> wait);

 private:
  const PrefetchLedger::Counts& counts() const {
    return cached_.cache().prefetch_ledger(cached_.id()).counts(PredictorKind::kNeighbourhood);
  }
  uint64_t used_bytes() const { return counts().read_bytes; }
  Neighbourhood::Terms terms_for(const ObservedRead& read) const;

  Neighbourhood& neighbourhood_;
  CachedVolume& cached_;
  PrefetchSink& sink_;
  Duration near_source_;
  Neighbourhood::History history_;
  uint64_t used_bytes_ = 0;  // by the ledger, after the last read
  double far_share_ = 1;     // of recent waits
  int waits_ = 0;
};

}  // namespace splaygate::blockcache
