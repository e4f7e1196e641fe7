#include "chain/push/layout_prefetcher.h"

namespace splaygate::chain {
namespace {

using namespace std::chrono_literals;

// Before compression.
constexpr uint64_t kLeastWindow = 128 * kKiB;
constexpr uint64_t kLargestWindow = 3 * kMiB;
constexpr uint64_t kLeastPullBytes = 32 * kKiB;
// A read that needs one range of a pull waits for all of them.
constexpr uint64_t kPullsInWindow = 8;

// What the node has already costs no budget, so nothing else would end a faulty parent's hints.
constexpr uint32_t kMaxPullsPerTouch = 1024;

constexpr int kReportsPerRoundTrip = 8;
// A guest reads a few places outside any file system while it looks for one.
constexpr uint32_t kUnknownReadsAllowed = 8;
constexpr Duration kLongestReportInterval = 500ms;
constexpr Duration kPauseWithoutLayout = 10s;

}  // namespace

LayoutPrefetcher::LayoutPrefetcher(CoherentVolume& volume, Puller& puller)
    : volume_(volume),
      context_(volume.context()),
      puller_(puller),
      wake_(context_.scheduler),
      announced_(context_.scheduler),
      gate_(context_.scheduler) {
  gate_.spawn(run());
}

void LayoutPrefetcher::stop() {
  stopping_ = true;
  wake_.notify();
}

uint64_t LayoutPrefetcher::allowance() const {
  return context_.cache.prefetch_ledger(volume_.cached().id()).allowance(blockcache::PredictorKind::kLayout);
}

bool LayoutPrefetcher::is_available() const {
  return puller_.is_available() && context_.now() >= paused_until_ && allowance() >= kLeastPullBytes;
}

void LayoutPrefetcher::observe(const blockcache::ObservedRead& read, uint8_t priority) {
  const uint64_t used = context_.cache.prefetch_ledger(read.volume).counts().read_bytes;
  const bool is_plain_hit =
      std::exchange(prefetched_bytes_read_, used) == used && read.outcome == blockcache::Outcome::kHit;
  if (is_plain_hit || !is_available()) return;
  const blockcache::DiskCache* tier = volume_.cached().disk_cache();
  if (read.outcome == blockcache::Outcome::kMiss && tier != nullptr && tier->find(read.extent) == read.extent)
    return;

  const bool missed = read.outcome == blockcache::Outcome::kMiss;
  const bool is_urgent = missed && covers(read.extent);
  if (touches_.empty() || is_urgent) wake_.notify();
  if (touches_.size() == Layout::kMaxTouches) touches_.erase(touches_.begin());
  touches_.push_back({read.extent, missed});
  has_missed_ = has_missed_ || is_urgent;
  priority_ = priority;
}

bool LayoutPrefetcher::covers(Extent range) const {
  if (!is_available()) return false;
  const uint64_t hash = mix(range.offset / kZoneBytes);
  const Zone& zone = zones_[(hash >> 32) % zones_.size()];
  return zone.tag == blockcache::tag_of(hash) ? zone.is_known : unknown_in_a_row_ < kUnknownReadsAllowed;
}

void LayoutPrefetcher::learn(uint64_t offset, bool is_known) {
  unknown_in_a_row_ = is_known ? 0 : std::min(unknown_in_a_row_ + 1, 4 * kUnknownReadsAllowed);
  const uint64_t hash = mix(offset / kZoneBytes);
  Zone& zone = zones_[(hash >> 32) % zones_.size()];
  if (is_known || unknown_in_a_row_ >= kUnknownReadsAllowed) zone = {blockcache::tag_of(hash), is_known};
}

// The home reads a miss and looks up its hints side by side, so those may be a little later.
Task<> LayoutPrefetcher::await_hints(Time read_began) {
  const Duration round_trip = round_trip_.best();
  const Time due = context_.now() - round_trip * 3 / 4;
  if (read_began > due) co_return;
  const Time deadline = context_.now() + round_trip / 4;
  while (!unannounced_.empty() && unannounced_.front().sent <= due &&
         unknown_in_a_row_ < kUnknownReadsAllowed && context_.now() < deadline)
    co_await announced_.wait_until(deadline);
}

Task<> LayoutPrefetcher::run() {
  while (!stopping_) {
    send_pulls();
    // Touches that wait for room in the window go when a pull ends.
    const Time next = !touches_.empty() && next_report_ > context_.now() ? next_report_ : kNever;
    co_await wake_.wait_until(next);
  }
}

// Nobody knows yet how many hints a touch will bring, so a miss is sent with pulls for a whole window. Those
// that find nothing cost a few bytes.
void LayoutPrefetcher::send_pulls() {
  if (!is_available()) {
    touches_.clear();
    has_missed_ = has_more_ = false;
    return;
  }
  const uint64_t bytes = round_down(
      std::clamp(std::min(window_ / kPullsInWindow, allowance()), kLeastPullBytes, Pull::kMaxBytes),
      SentPages::kPageBytes);
  uint64_t limit = has_more_ && pulls_since_touch_ < kMaxPullsPerTouch ? window_ : 0;
  const bool is_for_miss = has_missed_;
  if (is_for_miss) {
    ++flow_;
    limit = bytes_under_way_ + window_;
  } else if (!touches_.empty() && context_.now() >= next_report_) {
    limit = std::max(limit, bytes_under_way_ + bytes);
  }
  limit = std::min({limit, 2 * window_, allowance()});
  while (bytes_under_way_ + bytes <= limit && is_available()) {
    const uint64_t before = bytes_under_way_;
    gate_.spawn(pull(bytes, is_for_miss));
    if (bytes_under_way_ == before) break;
  }
}

Task<> LayoutPrefetcher::pull(uint64_t bytes, bool is_for_miss) {
  const Time sent = context_.now();
  Pull request{.question = {context_.incarnation.id, {touches_.begin(), touches_.end()}, bytes},
               .flow = flow_ % 128,
               .prefetch_priority = priority_};
  const bool reports = !touches_.empty();
  const uint64_t touched = reports ? touches_.back().range.offset : 0;
  if (reports) {
    const uint32_t doublings = unknown_in_a_row_ - std::min(unknown_in_a_row_, kUnknownReadsAllowed);
    next_report_ = sent + std::min<Duration>(round_trip_.best() / kReportsPerRoundTrip * (1 << doublings),
                                             kLongestReportInterval);
  }
  pulls_since_touch_ = reports ? 0 : pulls_since_touch_ + 1;
  touches_.clear();
  has_missed_ = false;
  bytes_under_way_ += bytes;

  Unannounced unannounced{{}, sent};
  if (is_for_miss) unannounced_.push_back(unannounced);
  const std::shared_ptr<PendingPull> pending = puller_.pull(std::move(request), {.is_prefetch = true});
  const Announce* announcement = co_await pending->await_announcement();
  unannounced.unlink();
  announced_.notify();
  has_more_ = announcement != nullptr && announcement->has_more;

  uint64_t hinted_bytes = 0;
  Gate fetching(context_.scheduler);
  if (announcement != nullptr) {
    round_trip_.note(context_.now() - sent, context_.now());
    if (reports) learn(touched, announcement->is_known);
    for (const Announce::Hint& hint : announcement->hints) {
      hinted_bytes += hint.range.length;
      if (!hint.is_pushed) fetching.spawn(fetch_hinted(hint.range));
    }
  }
  bytes_under_way_ = bytes_under_way_ - bytes + hinted_bytes;
  wake_.notify();

  const std::optional<Status> status = co_await pending->await_reply();
  if (status == Status::kUnsupported) paused_until_ = context_.now() + kPauseWithoutLayout;
  adjust_window(hinted_bytes, context_.now() - sent);
  co_await fetching.drained();
  bytes_under_way_ -= hinted_bytes;
  wake_.notify();
}

Task<> LayoutPrefetcher::fetch_hinted(Extent range) {
  CachedVolume& cached = volume_.cached();
  for (Extent rest = range; !rest.empty() && cached.may_prefetch(rest); rest = rest.from(range.end())) {
    range = volume_.upstream().first_chunk(rest);
    if (cached.has_locally(range)) continue;
    const blockcache::Miss miss{
        range,
        volume_.read_router().route_for(
            {.deadline = context_.now() + cached.options().timeout, .is_prefetch = true}),
        std::make_shared<blockcache::PrefetchHandle>(context_.scheduler, priority_, blockcache::Guess::kNone,
                                                     blockcache::PredictorKind::kLayout)};
    if (cached.has_doubted_copies(range)) {
      cached.prefetch(miss);
      continue;
    }
    SliceList data;
    co_await cached.read_through(miss, data);
  }
}

void LayoutPrefetcher::adjust_window(uint64_t bytes, Duration latency) {
  const Duration round_trip = std::max<Duration>(round_trip_.best(), 10ms);
  if (latency > 3 * round_trip) {
    window_ = std::max(window_ - std::min(window_, bytes / 4), kLeastWindow);
  } else if (latency < 2 * round_trip && has_more_) {
    window_ = std::min(window_ + bytes, kLargestWindow);
  }
}

}  // namespace splaygate::chain
