#include "chain/push/puller.h"

namespace splaygate::chain {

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
Task<Data> PendingPull::await_part(Extent range) {
  co_await await_reply();
  for (const Pushed::Part& part : reply_->parts) {
    const Data& whole = part.data;
    if (whole.status != Status::kOk || !Extent{part.offset, size_of(whole.data)}.contains(range)) continue;
    Data data{Status::kOk, whole.source, whole.version, whole.registered};
    append_part(whole.data, range.offset - part.offset, range.length, data.data);
    co_return data;
  }
  co_return Data();
}

bool Puller::is_available() const {
  return !stopping_ && volume_.parent_session().supports(kLayoutHints) &&
         volume_.upstream().allows_prefetching();
}

std::shared_ptr<PendingPull> Puller::pull(Pull request, Requester requester) {
  const Context& context = volume_.context();
  request.number = ++last_number_;
  // In a site, each range has to find its own keeper.
  request.wants_data =
      request.wants_data && !context.sites.has_partners() && volume_.cached().options().mode.keeps_reads;
  auto pending =
      std::make_shared<PendingPull>(context.scheduler, std::move(requester), *request.prefetch_priority);
  gate_.spawn(exchange(std::move(request), pending));
  return pending;
}

Task<> Puller::exchange(Pull request, std::shared_ptr<PendingPull> pending) {
  const Context& context = volume_.context();
  const auto entry = pending_.emplace(request.number, pending).first;
  pending->reply_ = co_await volume_.parent_session().pull(
      std::move(request), context.now() + volume_.options().cache.timeout, pending->prefetch_handle_);
  pending->changed_.notify();
  for (const Time deadline = context.now() + context.options.lease; pending->reply_->status == Status::kOk &&
                                                                    !pending->announcement_ && !stopping_ &&
                                                                    context.now() < deadline;)
    co_await pending->changed_.wait_until(deadline);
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
  requester.pushed = [pending](Extent range) { return pending->await_part(range); };
  blockcache::Miss miss{.range = {},
                        .route = volume_.read_router().route_for(std::move(requester)),
                        .prefetch_handle = pending->prefetch_handle_,
                        .skips_queue = true};
  for (const Announce::Hint& hint : announcement.hints) {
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
