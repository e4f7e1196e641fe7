#include "blockcache/jobs/warmer.h"

#include "blockcache/volume/read_plan.h"

namespace splaygate::blockcache {
namespace {

// What was in the disk tier already can be the oldest there, and be evicted by the rest.
constexpr size_t kMaxWarmingPasses = 3;
constexpr uint64_t kWarmSurveyBytes = kMiB;

uint64_t capacity_of_disk(const CachedVolume& cached) {
  if (cached.is_pinned()) return kMaxVolumeBytes;
  return cached.disk_cache() != nullptr ? cached.disk_cache()->capacity_bytes() : 0;
}

}  // namespace

Warmer::Warmer(CachedVolume& cached, Budget& memory, std::vector<Extent> ranges, bool takes_all)
    : cached_(cached),
      memory_(memory),
      ranges_(std::move(ranges)),
      progress_{.began = cached.scheduler().now()} {
  const uint64_t capacity = std::max(capacity_of_disk(cached), cached.cache().arena_bytes());
  for (Extent& range : ranges_) {
    const uint64_t wanted = range.length;
    if (!takes_all) range = range.first(round_down(capacity, 4 * kKiB) - progress_.total_bytes);
    progress_.total_bytes += range.length;
    outcome_.left_out_bytes += wanted - range.length;
  }
  std::erase_if(ranges_, [](Extent range) { return range.empty(); });
  exceeds_memory_ = progress_.total_bytes > cached.cache().arena_bytes();
  fits_disk_ = progress_.total_bytes <= capacity_of_disk(cached);
}

Task<Status> Warmer::run(const bool& is_cancelled) {
  for (uint64_t missing_before = UINT64_MAX; !is_cancelled;) {
    const Status status = co_await load_all(is_cancelled);
    if (status != Status::kOk || is_cancelled) co_return status;
    outcome_.missing_bytes = co_await count_missing(is_cancelled);
    const bool has_gained = outcome_.missing_bytes < std::exchange(missing_before, outcome_.missing_bytes);
    if (outcome_.missing_bytes == 0 || !fits_disk_ || !has_gained || ++passes_ == kMaxWarmingPasses) break;
  }
  co_return Status::kOk;
}

bool Warmer::is_on_disk(Extent step) const {
  return cached_.disk_cache() != nullptr && cached_.has_locally(step) &&
         cached_.disk_cache()->find(step) == step;
}

Task<Status> Warmer::load_all(const bool& is_cancelled) {
  uint64_t done = 0;
  const auto note_done = [&](uint64_t bytes) {
    progress_.done_bytes = std::max(progress_.done_bytes, done += bytes);
  };
  Loader loader(cached_, memory_, true, [&](Extent step) {
    note_done(step.length);
    progress_.worked_bytes += step.length;
  });
  bool has_failed = false;
  for (Extent rest : ranges_) {
    while (!rest.empty() && !is_cancelled && !has_failed) {
      Extent step = rest.first(kWarmSurveyBytes);
      if ((exceeds_memory_ || passes_ > 0) && is_on_disk(step)) {
        note_done(step.length);
        co_await cached_.scheduler().when_idle();
      } else {
        step = co_await loader.begin_step(rest);
        has_failed = step.empty();
      }
      rest = rest.from(rest.offset + step.length);
    }
  }
  co_return co_await loader.finish();
}

Task<uint64_t> Warmer::count_missing(const bool& is_cancelled) {
  uint64_t missing = 0;
  for (const Extent range : ranges_) {
    for (uint64_t i = 0; i < range.pieces(kWarmSurveyBytes) && !is_cancelled; ++i) {
      const Pieces pieces = survey(cached_.cache(), cached_.id(), range.piece(i, kWarmSurveyBytes));
      for (const Cache::Piece& piece : pieces) missing += piece.data.empty() ? piece.extent.length : 0;
      if (cached_.disk_cache() != nullptr) {
        for (const Extent run : runs_on_disk(pieces, *cached_.disk_cache())) missing -= run.length;
      }
      co_await cached_.scheduler().when_idle();
    }
  }
  co_return missing;
}

}  // namespace splaygate::blockcache
