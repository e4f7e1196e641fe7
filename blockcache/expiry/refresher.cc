#include "blockcache/expiry/refresher.h"

namespace splaygate::blockcache {
namespace {

// What a hit is taken to cost an initiator.
constexpr Duration kLocalRoundTrip = std::chrono::microseconds(250);
constexpr size_t kMaxWaitingRefreshes = 256;
constexpr size_t kMaxClockSamples = 32;
constexpr Duration kClockSampleInterval = std::chrono::seconds(1);

}  // namespace

void Refresher::note_fetch(Duration latency) {
  baseline_.note(latency, scheduler_.now());
  const Duration remote = std::max(baseline_.best(), kLocalRoundTrip);
  local_cost_ = std::clamp(seconds_of(kLocalRoundTrip) / seconds_of(remote), Usefulness::kFarSource,
                           Usefulness::kNearSource);
  take_sample();
}

// A copy lives from one update to the next, so its own reads are the reads per update. A refreshed one starts
// from none, and has to earn its next refresh.
std::vector<Extent> Refresher::choose(Extent range, const Usefulness& rule) {
  std::vector<Extent> chosen;
  if (range.length > kMaxJudgedBytes) return chosen;
  take_sample();
  for (const Cache::Use& use : cache_.uses(volume_, range)) {
    const bool wanted = rule.refresh && use.reads > 0 &&
                        queue_.waiting() + chosen.size() < kMaxWaitingRefreshes &&
                        rule.suffices(local_cost_, 1.0 / use.reads, time_since(use.last_access));
    (wanted ? counts_.refreshed_bytes : counts_.dropped_bytes) += use.extent.length;
    if (!wanted) continue;
    if (chosen.empty() || chosen.back().end() != use.extent.offset ||
        chosen.back().length + use.extent.length > Advice::kMaxPrefetchBytes)
      chosen.push_back({use.extent.offset, 0});
    chosen.back().length += use.extent.length;
  }
  return chosen;
}

std::shared_ptr<PrefetchHandle> Refresher::prefetch_handle() const {
  auto made = std::make_shared<PrefetchHandle>(scheduler_, 0);
  made->io_class = IoClass::kBackground;
  return made;
}

bool Refresher::has_useful_copy(Extent range, const Usefulness& rule, Duration idle) {
  take_sample();
  const DiskCache* disk_cache = cache_.disk_cache_of(volume_);
  bool held = disk_cache != nullptr && !disk_cache->find(range).empty();
  for (const Cache::Use& use : cache_.uses(volume_, range)) {
    held = true;
    idle = std::min(idle, time_since(use.last_access));
  }
  return held && rule.suffices(local_cost_, 0, idle);
}

// The samples thin out with age: the one goes whose neighbours are closest for their age.
void Refresher::take_sample() {
  const Time now = scheduler_.now();
  if (!samples_.empty() && now - samples_.back().time < kClockSampleInterval) return;
  samples_.push_back({cache_.clock(), now});
  if (samples_.size() <= kMaxClockSamples) return;
  const auto gap_without = [&](size_t i) {
    return seconds_of(samples_[i + 1].time - samples_[i - 1].time) / seconds_of(now - samples_[i - 1].time);
  };
  size_t spare = 1;
  for (size_t i = 2; i + 1 < samples_.size(); ++i) spare = gap_without(i) < gap_without(spare) ? i : spare;
  samples_.erase(samples_.begin() + static_cast<ptrdiff_t>(spare));
}

// At least.
Duration Refresher::time_since(uint64_t clock) const {
  const auto after = std::ranges::lower_bound(samples_, clock, {}, &Sample::clock);
  return after != samples_.end() ? scheduler_.now() - after->time : Duration();
}

}  // namespace splaygate::blockcache
