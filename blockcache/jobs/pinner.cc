#include "blockcache/jobs/pinner.h"

#include "base/block/parallel.h"
#include "base/text.h"

namespace splaygate::blockcache {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLookForDrops = 100ms;
constexpr Duration kPauseWithoutGain = 1s;
constexpr Duration kLongestPauseWithoutGain = 30s;
constexpr Duration kRetryRefusedPin = 1h;
constexpr uint64_t kStretchesMeasuredAtOnce = 16;
// As far as it looks for a gap between two turns of the loop.
constexpr uint64_t kGapSurveyBytes = 8 * kMiB;
// A shorter gap, or run of data, is fetched without asking for holes. Zeroes cost a link next to nothing.
constexpr uint64_t kLeastAskedBytes = 4 * kMiB;

}  // namespace

Pinner::Pinner(CachedVolume& cached, Budget& memory, Log& log, std::string volume)
    : cached_(cached),
      memory_(memory),
      log_(log),
      volume_(std::move(volume)),
      changed_(cached.scheduler()),
      gate_(cached.scheduler()) {}

void Pinner::set_wanted(bool wanted) {
  is_wanted_ = wanted;
  is_cancelled_ = false;
  next_attempt_ = {};
  changed_.notify();
  if (wanted && !stopping_ && gate_.empty()) gate_.spawn(run());
  if (wanted) return;
  if (cached_.is_pinned()) cached_.disk_cache()->unpin();
  reserved_for_ = 0;
  is_complete_ = is_filling_ = false;
  needs_survey_ = true;
  refusal_.clear();
}

void Pinner::stop() {
  stopping_ = true;
  changed_.notify();
}

uint64_t Pinner::missing_bytes() const {
  const DiskInfo* disk = cached_.disk();
  if (disk == nullptr || cached_.disk_cache() == nullptr) return 0;
  return disk->bytes - std::min(disk->bytes, cached_.disk_cache()->counts().held_bytes);
}

std::optional<JobProgress> Pinner::progress() const {
  if (!goes_on() || !refusal_.empty() || cached_.disk() == nullptr || (missing_bytes() == 0 && !is_filling_))
    return std::nullopt;
  JobProgress progress = progress_;
  progress.total_bytes = cached_.disk()->bytes;
  progress.done_bytes = progress.total_bytes - missing_bytes();
  if (const std::string problem = cached_.upstream().problem(); !problem.empty()) progress.problem = problem;
  return progress;
}

Task<> Pinner::run() {
  for (Duration pause = kLookForDrops; is_wanted_ && !stopping_;) {
    const bool is_online = cached_.disk() != nullptr && cached_.upstream().problem().empty();
    if (is_online) cached_.follow_disk();
    if (is_online && (reserved_for_ != cached_.disk()->bytes || !cached_.is_pinned()) &&
        (cached_.scheduler().now() >= next_attempt_ || room() > refused_with_))
      co_await reserve();

    bool has_gained = true;
    if (is_online && goes_on() && reserved_for_ != 0 && missing_bytes() > 0)
      has_gained = co_await fill_gaps();
    pause = has_gained ? kLookForDrops : std::clamp(2 * pause, kPauseWithoutGain, kLongestPauseWithoutGain);
    if (reserved_for_ != 0 && cached_.disk() != nullptr && missing_bytes() == 0 &&
        (is_filling_ || !is_complete_))
      co_await complete();
    if (is_wanted_ && !stopping_) co_await changed_.wait_for(pause);
  }
}

// Yields false if it would be no use to try again at once.
Task<bool> Pinner::fill_gaps() {
  const uint64_t missing = missing_bytes();
  RangeSet ranges = cached_.disk_cache()->take_dropped();
  const bool is_survey = needs_survey_ || ranges.empty();
  if (is_survey) ranges.add(kWholeVolume);
  if (!std::exchange(is_filling_, true)) progress_ = {.began = cached_.scheduler().now()};
  const Status status = co_await fill(ranges);
  needs_survey_ = status != Status::kOk || !goes_on();
  progress_.problem = status == Status::kOk ? "" : describe_obstacle(cached_, status);
  co_return !is_survey || missing_bytes() < missing || !cached_.upstream().problem().empty();
}

// The job ends only once a crash would leave the volume whole.
Task<> Pinner::complete() {
  cached_.disk_cache()->pin(cached_.disk_cache()->counts().pinned_bytes);
  is_complete_ = true;
  co_await cached_.disk_cache()->commit();
  is_filling_ = false;
}

Task<> Pinner::reserve() {
  DiskCache* disk_cache = cached_.disk_cache();
  if (disk_cache == nullptr || !disk_cache->takes_blocks())
    co_return refuse("this node has no disk tier that works for it");
  const uint64_t disk_bytes = cached_.disk()->bytes;
  const bool was_pinned = disk_cache->is_pinned();
  uint64_t needed = was_pinned ? disk_cache->counts().pinned_bytes + missing_bytes() : disk_bytes;
  const bool is_whole = was_pinned && missing_bytes() == 0;
  refused_with_ = UINT64_MAX;
  if (!was_pinned || (!is_whole && needed > room())) {
    const std::optional<uint64_t> measured = co_await measure(kNever);
    next_attempt_ = cached_.scheduler().now() + kPauseWithoutGain;
    if (!is_wanted_ || stopping_ || !measured) co_return;
    needed = std::min(needed, *measured);
  }
  if (const std::optional<Failure> failure = check_room(needed); failure && !is_whole)
    co_return refuse(failure->reason);
  disk_cache->pin(needed);
  reserved_for_ = disk_bytes;
  refusal_.clear();
}

void Pinner::refuse(std::string reason) {
  reserved_for_ = 0;
  refused_with_ = room();
  next_attempt_ = cached_.scheduler().now() + kRetryRefusedPin;
  reason = "it cannot be pinned: " + reason;
  if (std::exchange(refusal_, reason).empty()) log_.error("volume {}: {}", volume_, reason);
}

std::optional<Failure> Pinner::check_room(uint64_t bytes, uint64_t promised) const {
  const uint64_t left = room() - std::min(room(), promised);
  if (bytes <= left) return std::nullopt;
  return Failure{
      fmt::format("it needs {}, and the disk tier has {} left for pinned volumes; make cache.disk larger",
                  format_size(bytes), format_size(left))};
}

Task<std::optional<uint64_t>> Pinner::measure(Time deadline) {
  if (cached_.upstream().disk() == nullptr) co_return std::nullopt;
  const DiskInfo disk = *cached_.upstream().disk();
  // A map can take long to read, and makes no difference where there is room to spare.
  if (!disk.can_discard || !disk.discard_zeroes || disk.bytes <= room() / 2) co_return disk.bytes;
  const Extent whole{0, disk.bytes};
  const uint64_t stretch = round_up(whole.pieces(kStretchesMeasuredAtOnce), kMiB);
  uint64_t bytes = 0;
  Parallel stretches(cached_.scheduler());
  for (uint64_t i = 0; i < whole.pieces(stretch); ++i)
    stretches.start(add_mapped(whole.piece(i, stretch), deadline, bytes));
  const Status status = co_await stretches.finish();
  co_return status == Status::kOk ? std::optional(bytes) : std::nullopt;
}

Task<Status> Pinner::add_mapped(Extent range, Time deadline, uint64_t& bytes) {
  while (!range.empty()) {
    if (stopping_ || cached_.scheduler().now() >= deadline) co_return Status::kUnreachable;
    Allocation run;
    const Status status = co_await cached_.upstream().allocation(range, run);
    if (status != Status::kOk) co_return status;
    if (run.mapped) bytes += run.bytes;
    range = range.from(range.offset + run.bytes);
  }
  co_return Status::kOk;
}

// Empty, at the end of what it has looked at, if that is held.
Extent Pinner::first_gap(Extent range) const {
  const DiskCache& disk_cache = *cached_.disk_cache();
  const Extent hole = disk_cache.find_hole(range);
  if (!hole.empty() && hole.offset == range.offset) return {hole.end(), 0};
  const uint64_t next = disk_cache.next_held(range);
  if (next > range.offset) return Extent::between(range.offset, next);
  return {disk_cache.find(range.first(kGapSurveyBytes)).end(), 0};
}

Task<Status> Pinner::fill(const RangeSet& ranges) {
  Loader loader(cached_, memory_, true, [this](Extent step) { progress_.worked_bytes += step.length; });
  const Extent disk{0, reserved_for_};
  mapped_ = {};
  bool is_well = true;
  for (const Extent range : ranges.runs()) {
    for (Extent rest = range.intersect(disk); !rest.empty() && is_well && goes_on();) {
      const Extent gap = first_gap(rest);
      if (!gap.empty()) is_well = co_await fill_gap(gap, loader);
      rest = rest.from(gap.end());
      co_await cached_.scheduler().when_idle();
    }
  }
  co_return co_await loader.finish();
}

Task<bool> Pinner::fill_gap(Extent gap, Loader& loader) {
  DiskCache& disk_cache = *cached_.disk_cache();
  while (!gap.empty() && goes_on()) {
    if (!disk_cache.takes_blocks() || disk_cache.is_full()) {
      refuse(disk_cache.takes_blocks()
                 ? fmt::format("it has outgrown the {} that the disk tier has for it; make cache.disk larger",
                               format_size(disk_cache.pin_room()))
                 : "the disk tier has failed");
      co_return false;
    }
    if (gap.length >= kLeastAskedBytes && !mapped_.contains(gap.first(1))) {
      co_await disk_cache.room(0, cached_.scheduler().now() + kPauseWithoutGain);
      Allocation run;
      const FetchPtr hole = co_await cached_.find_hole(gap, run);
      if (hole && cached_.is_pinned()) {
        disk_cache.put_hole(hole->extent());
        gap = gap.from(hole->extent().end());
        continue;
      }
      mapped_ = {gap.offset, std::max(run.bytes, kLeastAskedBytes)};
    }
    const Extent step = co_await loader.begin_step(gap);
    if (step.empty()) co_return false;
    gap = gap.from(step.end());
  }
  co_return true;
}

}  // namespace splaygate::blockcache
