#include "blockcache/volume/prefetch_stage.h"

namespace splaygate::blockcache {
namespace {

constexpr size_t kMaxWaitingPrefetches = 256;

// Streams, strides and recurring sequences. It answers at once.
class PatternPredictor final : public Predictor {
 public:
  PatternPredictor(Prefetcher& prefetcher, PrefetchSink& sink) : prefetcher_(prefetcher), sink_(sink) {}

  void anticipate(std::span<const uint64_t> offsets) override { prefetcher_.anticipate(offsets); }
  bool observe(const ObservedRead& read) override {
    const Advice& advice = prefetcher_.observe(read);
    if (advice.cancelled != Guess::kNone) sink_.cancel(advice.cancelled);
    for (const Prefetch& prefetch : advice.prefetches()) sink_.submit(prefetch);
    return advice.scan;
  }

 private:
  Prefetcher& prefetcher_;
  PrefetchSink& sink_;
};

}  // namespace

PrefetchStage::PrefetchStage(Memory& memory, Device& next, CachedVolume& cached, PrefetchOptions options)
    : Stage(next), cached_(cached), options_(options) {
  if (options.mode != PrefetchMode::kOff)
    add_predictor(std::make_unique<PatternPredictor>(memory.prefetcher, *this));
}

bool PrefetchStage::try_read(ReadRequest request, SliceList& out) {
  if (!next().try_read(request, out)) return false;
  if (observe(request, Outcome::kHit)) cached_.cache().pass_over(cached_.id(), request.range);
  return true;
}

void PrefetchStage::anticipate(std::span<const uint64_t> offsets) {
  cached_.cache().anticipate(cached_.id(), offsets);
  for (const auto& predictor : predictors_) predictor->anticipate(offsets);
}

Task<Status> PrefetchStage::read(ReadRequest request, SliceList& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  if (try_read(request, out)) co_return Status::kOk;
  const bool scan =
      observe(request, cached_.fetches().is_prefetching(request.range) ? Outcome::kLate : Outcome::kMiss);
  const Status status = co_await next().read(request, out);
  if (LayoutPredictor* hinted = layout()) co_await hinted->await_hints();
  if (!scan) co_return status;
  // A short read is stored after its answer.
  co_await cached_.scheduler().after_output();
  cached_.cache().pass_over(cached_.id(), request.range);
  co_return status;
}

Task<Status> PrefetchStage::warm(Extent range, bool in_background) {
  if (!cached_.options().mode.keeps_reads) co_return Status::kOk;
  if (!in_background) co_return co_await cached_.load(range);
  for (; !range.empty() && cached_.queue().waiting() < kMaxWaitingPrefetches;
       range = range.from(range.offset + Advice::kMaxPrefetchBytes))
    submit({range.first(Advice::kMaxPrefetchBytes)});
  co_return Status::kOk;
}

void PrefetchStage::submit(Prefetch prefetch) {
  cached_.prefetch(prefetch.extent, std::make_shared<PrefetchHandle>(cached_.scheduler(), options_.priority,
                                                                     prefetch.guess, prefetch.predictor));
}

LayoutPredictor* PrefetchStage::layout() const {
  return includes(options_.mode, PrefetchMode::kLayout) && cached_.options().mode.keeps_reads
             ? cached_.upstream().layout_predictor()
             : nullptr;
}

// Returns whether the read belongs to a long scan.
bool PrefetchStage::observe(ReadRequest request, Outcome outcome) {
  hot_ranges_.note(request.range);
  const DiskInfo* info = !predictors_.empty() && cached_.options().mode.keeps_reads ? disk() : nullptr;
  if (info == nullptr) return false;
  const ObservedRead read{cached_.id(),  request.initiator, request.range,     outcome,
                          options_.mode, info->bytes,       info->sector_bytes};
  if (LayoutPredictor* hinted = layout()) hinted->observe(read, options_.priority);
  bool scan = false;
  for (const auto& predictor : predictors_) scan = predictor->observe(read) || scan;
  return scan;
}

}  // namespace splaygate::blockcache
