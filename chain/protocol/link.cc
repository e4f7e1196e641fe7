#include "chain/protocol/link.h"

namespace splaygate::chain {

Link::Link(Scheduler& scheduler, Peer peer, Transport& transport)
    : scheduler_(scheduler), peer_(std::move(peer)), transport_(&transport), lost_(scheduler) {}

Task<Message> Link::exchange(const Traffic& traffic, Message request, Time deadline,
                             std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle,
                             const DeadlineExtender* extender) {
  const LinkPtr keep_alive = shared_from_this();
  Signal answered(scheduler_);
  Call call;
  call.number = ++last_call_;
  call.wake = prefetch_handle ? &prefetch_handle->changed : &answered;
  calls_.insert(call);
  send(std::move(request), call.number, traffic);
  if (extender != nullptr && scheduler_.now() >= deadline) deadline = extender->extend(deadline, *this);
  for (bool told = prefetch_handle == nullptr; open() && !call.reply && scheduler_.now() < deadline;) {
    if (!told && !prefetch_handle->in_background()) {
      told = true;
      // On the request's own lane, so that it cannot arrive first.
      const bool promoted = prefetch_handle->state() == blockcache::PrefetchHandle::State::kPromoted;
      send(promoted ? Message(Promote{call.number}) : Message(Cancel{call.number}), 0, traffic);
    }
    co_await call.wake->wait_until(deadline);
    if (extender != nullptr && scheduler_.now() >= deadline) deadline = extender->extend(deadline, *this);
  }
  if (open() && !call.reply) transport_->withdraw(call.number);
  co_return std::move(call.reply).value_or(Heartbeat());
}

void Link::send(Message message, uint64_t call, const Traffic& traffic, Grant memory) {
  if (open()) transport_->send(traffic, {call, std::move(message), peer_.features}, std::move(memory));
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
  last_progress_ = transport_->last_progress();
  std::exchange(transport_, nullptr)->close();
  lost_.notify();
  for (const Call& call : calls_) call.wake->notify();
  for (const auto& entry : prefetches) {
    if (const auto prefetch_handle = entry.second.lock()) prefetch_handle->cancel();
  }
}

}  // namespace splaygate::chain
