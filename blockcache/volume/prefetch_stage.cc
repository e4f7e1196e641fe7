#include "blockcache/volume/prefetch_stage.h"

namespace splaygate::blockcache {
namespace {

constexpr size_t kMaxWaitingPrefetches = 256;
// Among more, a read waits for the others rather than for the source.
constexpr size_t kMaxReadsBesideATimedOne = 4;

class WaitingRead : Immovable {
 public:
  explicit WaitingRead(size_t& count) : count_(count) { ++count_; }
  ~WaitingRead() { --count_; }

 private:
  size_t& count_;
};

}  // namespace

PrefetchStage::PrefetchStage(Memory& memory, Device& next, CachedVolume& cached, PrefetchOptions options)
    : Stage(next),
      cached_(cached),
      options_(options),
      prefetcher_(memory.prefetcher),
      neighbourhood_(memory.neighbourhood, cached, *this, options.near_source) {
  set_budget(options.budget);
}

bool PrefetchStage::try_read(ReadRequest request, SliceList& out) {
  if (!next().try_read(request, out)) return false;
  if (observe(request, Outcome::kHit)) cached_.cache().pass_over(cached_.id(), request.range);
  return true;
}

void PrefetchStage::anticipate(std::span<const uint64_t> offsets) {
  cached_.cache().anticipate(cached_.id(), offsets);
  if (options_.mode != PrefetchMode::kOff) prefetcher_.anticipate(offsets);
  for (const auto& predictor : predictors_) predictor->anticipate(offsets);
}

Task<Status> PrefetchStage::read(ReadRequest request, SliceList& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  if (try_read(request, out)) co_return Status::kOk;
  const Outcome outcome = cached_.fetches().is_prefetching(request.range) ? Outcome::kLate : Outcome::kMiss;
  const bool scan = observe(request, outcome);
  const Time start = cached_.scheduler().now();
  const bool is_timed = outcome == Outcome::kMiss && waiting_reads_ <= kMaxReadsBesideATimedOne;
  const WaitingRead waiting(waiting_reads_);
  const Status status = co_await next().read(request, out);
  neighbourhood_.note_end(request.range,
                          is_timed ? std::optional(cached_.scheduler().now() - start) : std::nullopt);
  if (LayoutPredictor* hinted = layout()) co_await hinted->await_hints(start);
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
  const DiskInfo* info =
      (options_.mode != PrefetchMode::kOff || !predictors_.empty()) && cached_.options().mode.keeps_reads
          ? disk()
          : nullptr;
  if (info == nullptr) return false;
  const ObservedRead read{cached_.id(),  request.initiator, request.range,     outcome,
                          options_.mode, info->bytes,       info->sector_bytes};
  if (budget().note_read(request.range.length, outcome != Outcome::kHit))
    budget().update(cached_.scheduler().now(),
                    cached_.queue().overloaded() ? 1 : cached_.cache().displacement());

  LayoutPredictor* hinted = layout();
  if (hinted != nullptr) hinted->observe(read, options_.priority);
  const Advice& advice = prefetcher_.observe(read);
  if (advice.cancelled != Guess::kNone) cancel(advice.cancelled);
  for (const Prefetch& prefetch : advice.prefetches()) submit(prefetch);
  if (includes(options_.mode, PrefetchMode::kNeighbourhood) && neighbourhood_.would_miss(read) &&
      !advice.in_stream && (hinted == nullptr || !hinted->covers(read.extent)))
    neighbourhood_.observe(read);
  bool scan = advice.scan;
  for (const auto& predictor : predictors_) scan = predictor->observe(read) || scan;
  return scan;
}

}  // namespace splaygate::blockcache
