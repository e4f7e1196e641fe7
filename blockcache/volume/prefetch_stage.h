#pragma once

#include "blockcache/prefetch/hot_ranges.h"
#include "blockcache/prefetch/predictor.h"
#include "blockcache/volume/cached_volume.h"
#include "blockcache/volume/memory.h"
#include "blockcache/volume/neighbourhood_predictor.h"

namespace splaygate::blockcache {

struct PrefetchOptions {
  PrefetchMode mode = PrefetchMode::kAuto;
  uint8_t priority = 0;
  double budget = PrefetchBudget::kDefaultFactor;  // bytes that prediction may fetch for each byte read
  // Misses that are answered sooner are not widened: a window would take longer than it saves.
  Duration near_source = std::chrono::milliseconds(2);
};

// Shows every read to the volume's predictors and its table of hot ranges, and queues what they predict.
class PrefetchStage final : public Stage, public PrefetchSink {
 public:
  // `cached` is at or under `next`. It starts with the node's predictors of patterns.
  PrefetchStage(Memory& memory, Device& next, CachedVolume& cached, PrefetchOptions options);
  void set_budget(double factor) { budget().set_factor(factor); }
  // It has this stage as its sink.
  void add_predictor(std::unique_ptr<Predictor> predictor) { predictors_.push_back(std::move(predictor)); }

  bool try_read(ReadRequest request, SliceList& out) override;
  void anticipate(std::span<const uint64_t> offsets) override;
  Task<Status> read(ReadRequest request, SliceList& out) override;
  Task<Status> warm(Extent range, bool in_background) override;

  void submit(Prefetch prefetch) override;
  void cancel(Guess guess) override { cached_.queue().cancel(guess); }

  const HotRanges& hot_ranges() const { return hot_ranges_; }

 private:
  PrefetchBudget& budget() const { return cached_.cache().prefetch_budget(cached_.id()); }
  LayoutPredictor* layout() const;
  bool observe(ReadRequest request, Outcome outcome);

  CachedVolume& cached_;
  PrefetchOptions options_;
  HotRanges hot_ranges_;
  Prefetcher& prefetcher_;
  NeighbourhoodPredictor neighbourhood_;
  size_t waiting_reads_ = 0;
  std::vector<std::unique_ptr<Predictor>> predictors_;
};

}  // namespace splaygate::blockcache
