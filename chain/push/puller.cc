#include "chain/push/puller.h"

namespace splaygate::chain {
namespace {

constexpr double kColdShare = 0.9;
// Beyond the time that the announcement took.
constexpr Duration kPatienceWithAPush = std::chrono::milliseconds(150);

}  // namespace

PendingPull::PendingPull(Scheduler& scheduler, Requester requester, uint8_t priority)
    : requester_(std::move(requester)),
      prefetch_handle_(std::make_shared<blockcache::PrefetchHandle>(
          scheduler, priority, blockcache::Guess::kNone, blockcache::PredictorKind::kLayout)),
      changed_(scheduler) {}

Task<const Announce*> PendingPull::await_announcement() {
  while (!announcement_ && !is_over_) co_await changed_.wait();
  co_return announcement_ ? &*announcement_ : nullptr;
}

Task<std::optional<Status>> PendingPull::await_reply() {
  while (!reply_) co_await changed_.wait();
  co_return reply_->status;
}

// With no status, whoever waits for the range fetches it.
Task<Data> PendingPull::await_part(blockcache::Fetch& fetch) {
  while (!reply_) {
    if (is_overdue_) fetch.stop_sharing();
    co_await changed_.wait();
  }
  const Extent range = fetch.extent();
  for (const Pushed::Part& part : reply_->parts) {
    const Data& whole = part.data;
    if (whole.status != Status::kOk || !Extent{part.offset, size_of(whole.data)}.contains(range)) continue;
    Data data{Status::kOk, whole.source, whole.version, whole.registered};
    append_part(whole.data, range.offset - part.offset, range.length, data.data);
    co_return data;
  }
  co_return Data();
}

// The reply waits for the slowest of its ranges. So after a while, reads fetch their own bytes instead.
Task<> PendingPull::watch_promotion(Scheduler& scheduler) {
  const Time sent = scheduler.now();
  co_await await_announcement();
  const Duration patience = scheduler.now() - sent + kPatienceWithAPush;
  while (prefetch_handle_->in_background()) co_await prefetch_handle_->changed.wait();
  co_await scheduler.sleep(patience);
  is_overdue_ = true;
  changed_.notify();
}

bool Puller::is_available() const {
  return !stopping_ && volume_.parent_session().supports(kLayoutHints) &&
         volume_.upstream().allows_prefetching();
}

std::shared_ptr<PendingPull> Puller::pull(Pull request, Requester requester) {
  const Context& context = volume_.context();
  request.number = ++last_number_;
  request.pushed_below = std::min(request.pushed_below, wanted_below());
  auto pending =
      std::make_shared<PendingPull>(context.scheduler, std::move(requester), *request.prefetch_priority);
  gate_.spawn(exchange(std::move(request), pending));
  return pending;
}

// In a site, each range has to find its own keeper. Where the parent cannot tell what this node has, the
// latest hints do.
Pull::Holding Puller::wanted_below() const {
  if (volume_.context().sites.has_partners() || !volume_.cached().options().mode.keeps_reads)
    return Pull::Holding::kLacks;
  return lacked_share_ >= kColdShare ? Pull::Holding::kHas : Pull::Holding::kUnknown;
}

void Puller::note_hint(Extent range) {
  CachedVolume& cached = volume_.cached();
  const double lacked = cached.has_locally(range) || cached.has_doubted_copies(range) ? 0 : 1;
  lacked_share_ += (lacked - lacked_share_) * static_cast<double>(range.length) / Pull::kMaxBytes;
}

Task<> Puller::exchange(Pull request, std::shared_ptr<PendingPull> pending) {
  const Context& context = volume_.context();
  const auto entry = pending_.emplace(request.number, pending).first;
  const uint64_t term = volume_.source().term();
  Gate watching(context.scheduler);
  watching.spawn(pending->watch_promotion(context.scheduler));
  pending->reply_ = co_await volume_.parent_session().pull(
      std::move(request), context.now() + volume_.options().cache.timeout, pending->prefetch_handle_);
  pending->changed_.notify();
  const Time deadline = context.now() + context.options.lease;
  while (pending->reply_->status == Status::kOk && !pending->announcement_ && !stopping_ &&
         volume_.source().term() == term && context.now() < deadline)
    co_await pending->changed_.wait_until(std::min(deadline, context.now() + kPatienceWithAPush));
  pending->is_over_ = true;
  pending->changed_.notify();
  pending_.erase(entry);
}

// It must not wait: the next message may be an invalidation of these ranges.
void Puller::take(const Link& link, Announce announcement) {
  const auto found = pending_.find(announcement.number);
  if (found == pending_.end() || found->second->announcement_ ||
      !volume_.parent_session().is_present(link, announcement.session))
    return;
  const std::shared_ptr<PendingPull> pending = found->second;
  Requester requester = pending->requester_;
  requester.pushed = [pending](blockcache::Fetch& fetch) { return pending->await_part(fetch); };
  blockcache::Miss miss{.range = {},
                        .route = volume_.read_router().route_for(std::move(requester)),
                        .prefetch_handle = pending->prefetch_handle_,
                        .skips_queue = true};
  for (const Announce::Hint& hint : announcement.hints) {
    note_hint(hint.range);
    miss.range = hint.range;
    if (hint.is_pushed) volume_.cached().prefetch(miss);
  }
  pending->announcement_ = std::move(announcement);
  pending->changed_.notify();
}

void Puller::stop() {
  stopping_ = true;
  for (const auto& [number, pending] : pending_) {
    pending->prefetch_handle_->cancel();
    pending->changed_.notify();
  }
}

}  // namespace splaygate::chain
