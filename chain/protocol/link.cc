#include "chain/protocol/link.h"

namespace splaygate::chain {
namespace {

Lane lane_for(const Message& request, bool is_prefetch) {
  if (is_prefetch || std::holds_alternative<Deposit>(request)) return Lane::kBackground;
  const bool moves_data = std::holds_alternative<Read>(request) || std::holds_alternative<Write>(request) ||
                          std::holds_alternative<Borrow>(request) ||
                          std::holds_alternative<CompareAndWrite>(request) ||
                          std::holds_alternative<Destage>(request);
  return moves_data ? Lane::kDemand : Lane::kControl;
}

}  // namespace

Link::Link(Scheduler& scheduler, Peer peer, Transport& transport)
    : scheduler_(scheduler), peer_(std::move(peer)), transport_(&transport), lost_(scheduler) {}

Task<Message> Link::exchange(Message request, Time deadline,
                             std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  const LinkPtr keep_alive = shared_from_this();
  Signal answered(scheduler_);
  Call call;
  call.number = ++last_call_;
  call.wake = prefetch_handle ? &prefetch_handle->changed : &answered;
  calls_.insert(call);
  const Lane lane = lane_for(request, prefetch_handle != nullptr);
  send(lane, std::move(request), call.number);

  for (bool told = prefetch_handle == nullptr; open() && !call.reply && scheduler_.now() < deadline;) {
    if (!told && !prefetch_handle->in_background()) {
      told = true;
      // On the request's own lane, so that it cannot arrive first.
      const bool promoted = prefetch_handle->state() == blockcache::PrefetchHandle::State::kPromoted;
      send(lane, promoted ? Message(Promote{call.number}) : Message(Cancel{call.number}));
    }
    co_await call.wake->wait_until(deadline);
  }
  co_return std::move(call.reply).value_or(Heartbeat());
}

void Link::send(Lane lane, Message message, uint64_t call, Grant memory) {
  if (open()) transport_->send(lane, {call, std::move(message)}, std::move(memory));
}

void Link::take_reply(Envelope envelope) {
  const auto call = calls_.find(envelope.call);
  if (call == calls_.end()) return;
  call->reply = std::move(envelope.message);
  call->wake->notify();
}

void Link::close(std::string reason) {
  if (!open()) return;
  loss_ = std::move(reason);
  std::exchange(transport_, nullptr)->close();
  lost_.notify();
  for (const Call& call : calls_) call.wake->notify();
  for (const auto& entry : prefetches) {
    if (const auto prefetch_handle = entry.second.lock()) prefetch_handle->cancel();
  }
}

}  // namespace splaygate::chain
