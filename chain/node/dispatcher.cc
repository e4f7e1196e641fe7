#include "chain/node/dispatcher.h"

#include "base/text.h"
#include "chain/failover/admin_requests.h"
#include "chain/failover/role_transfer.h"

namespace splaygate::chain {
namespace {

constexpr uint64_t kRequestBytes = 2 * kKiB;

template <class Request>
concept MayBePrefetch = requires(Request request) {
  request.prefetch_priority;
};

template <class Request>
Task<typename Request::Reply> answer(Volume& volume, const LinkPtr& link, Request request) {
  if constexpr (std::is_same_v<Request, RoleTransfer>) {
    return run_transfer(volume, link->peer(), std::move(request));
  } else if constexpr (std::is_same_v<Request, AdminRequest>) {
    return deliver(volume, std::move(request));
  } else if constexpr (std::is_same_v<Request, Replicate>) {
    return deliver(volume, link->peer(), std::move(request));
  } else {
    return volume.requests().answer(link, std::move(request));
  }
}

template <class Request>
Task<typename Request::Reply> answer(Volume& volume, const LinkPtr& link, Request request,
                                     const std::shared_ptr<blockcache::PrefetchHandle>& prefetch_handle) {
  if constexpr (std::is_same_v<Request, Pull>) {
    return volume.pusher().answer(link, std::move(request), prefetch_handle);
  } else {
    return volume.requests().answer(link, std::move(request), prefetch_handle);
  }
}

template <class Request>
typename Request::Reply refuse(Volume& volume, const Name& peer, const Request& request) {
  const Name& self = volume.context().options.node;
  typename Request::Reply reply;
  if constexpr (std::is_same_v<Request, RoleTransfer>) {
    volume.access().report(peer, "change its roles");
    reply = {Status::kFailed,
             fmt::format("node {} does not let node {} change the volume's roles; run this at its home, {}",
                         self, peer, volume.roles().home)};
  } else if constexpr (std::is_same_v<Request, AdminRequest>) {
    volume.access().report(peer, "manage it");
    reply = {Status::kFailed,
             fmt::format("node {} does not let node {} ask for this; run it at the volume's home or owner",
                         self, peer)};
  } else if constexpr (std::is_same_v<Request, Enrol>) {
    volume.access().report(peer, "speak for node " + printable(request.enrolment.node));
    reply.lease_grant = {
        .status = Joined::kRefused,
        .problem = fmt::format("node {} does not take node {} for a relay of it", self, peer)};
  } else {
    volume.access().report(
        peer, requires { request.writer; } ? "write to it" : "use it");
  }
  return reply;
}

void steer_prefetch(Link& link, uint64_t call, void (blockcache::PrefetchHandle::*change)()) {
  const auto found = link.prefetches.find(call);
  if (const auto prefetch_handle = found != link.prefetches.end() ? found->second.lock() : nullptr)
    ((*prefetch_handle).*change)();
}

}  // namespace

ServingMemory::Need Dispatcher::need_of(const Message& message) const {
  const auto need = [this]<class M>(const M& request) -> ServingMemory::Need {
    if constexpr (requires { request.data_bytes(); }) {
      bool may_wait = kTraits<M>.shortage == MessageTraits::Shortage::kWaits;
      if constexpr (MayBePrefetch<M>) may_wait = may_wait && !request.prefetch_priority;
      return {kRequestBytes + std::min(request.data_bytes(), kMaxTransferBytes),
              volumes_.find(volume_of(request)), traffic_of(request).io_class, may_wait,
              MayBePrefetch<M> || std::is_same_v<M, Revalidate>};
    }
    return {};
  };
  return std::visit(need, message);
}

Task<> Dispatcher::receive(LinkPtr link, Envelope envelope) {
  const ServingMemory::Need need = need_of(envelope.message);
  std::optional<Grant> memory = memory_.try_take(link->peer(), need);
  if (!memory && need.may_wait) {
    if (std::holds_alternative<Read>(envelope.message))
      co_return gate_.spawn(dispatch_in_turn(std::move(link), std::move(envelope), need));
    memory = co_await memory_.take_soon(link->peer(), need);
  }
  dispatch(link, std::move(envelope), std::move(memory));
}

Task<> Dispatcher::dispatch_in_turn(LinkPtr link, Envelope envelope, ServingMemory::Need need) {
  std::optional<Grant> memory = co_await memory_.take_in_turn(link->peer(), need);
  dispatch(link, std::move(envelope), std::move(memory));
}

void Dispatcher::dispatch(const LinkPtr& link, Envelope envelope, std::optional<Grant> memory) {
  if (!link->open()) return;
  if (traits_of(envelope.message).is_reply) return link->take_reply(std::move(envelope));
  const auto take = [&]<class Request>(Request& request) {
    if constexpr (std::is_same_v<Request, Ping>) {
      link->send(Done{Status::kOk}, envelope.call);
    } else if constexpr (std::is_same_v<Request, Gossip>) {
      for (const VolumeRoles& news : request.roles) volumes_.take_roles(*link, news);
      context_.peers.take_reports(*link, request.reports);
    } else if constexpr (std::is_same_v<Request, NodeSummary>) {
      fleet_.take(*link, std::move(request));
    } else if constexpr (std::is_same_v<Request, Settle>) {
      gate_.spawn(settle(link, envelope.call, request.wave));
    } else if constexpr (std::is_same_v<Request, DiskChanged>) {
      const VolumeTable::Use use(volumes_, volume_of(request));
      if (use.volume() != nullptr) use.volume()->parent_session().take(*link, request);
    } else if constexpr (std::is_same_v<Request, Announce>) {
      const VolumeTable::Use use(volumes_, volume_of(request));
      if (use.volume() != nullptr) use.volume()->puller().take(*link, std::move(request));
    } else if constexpr (std::is_same_v<Request, Promote>) {
      steer_prefetch(*link, request.call, &blockcache::PrefetchHandle::promote);
      link->promote_reply(request.call);
    } else if constexpr (std::is_same_v<Request, Cancel>) {
      steer_prefetch(*link, request.call, &blockcache::PrefetchHandle::cancel);
    } else if constexpr (requires { typename Request::Reply; }) {
      gate_.spawn(serve(link, envelope.call, std::move(request), std::move(memory)));
    }
  };
  std::visit(take, envelope.message);
}

// The answer leaves in the same step as it is made: the order of the control lane depends on that.
template <class Request>
Task<> Dispatcher::serve(LinkPtr link, uint64_t call, Request request, std::optional<Grant> memory) {
  const VolumeTable::Use use(volumes_, volume_of(request));
  Volume* volume = memory ? use.volume() : nullptr;
  typename Request::Reply reply;
  if (volume != nullptr && !volume->access().permits(link->peer(), request))
    reply = refuse(*std::exchange(volume, nullptr), link->peer(), request);
  Traffic traffic = traffic_of_reply(request);
  if constexpr (MayBePrefetch<Request>) {
    std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle;
    if (request.prefetch_priority) {
      prefetch_handle =
          std::make_shared<blockcache::PrefetchHandle>(context_.scheduler, *request.prefetch_priority);
      link->prefetches[call] = prefetch_handle;
    }
    if (volume != nullptr) reply = co_await answer(*volume, link, std::move(request), prefetch_handle);
    link->prefetches.erase(call);
    if (prefetch_handle && prefetch_handle->state() == blockcache::PrefetchHandle::State::kPromoted)
      traffic.io_class = IoClass::kDemand;
  } else if (volume != nullptr) {
    reply = co_await answer(*volume, link, std::move(request));
  }
  if constexpr (requires { reply.status; }) {
    if (!memory) reply.status = Status::kBusy;
    if (reply.status && !link->supports(features_for(*reply.status))) reply.status = Status::kUnreachable;
  }
  link->send(std::move(reply), call, traffic, memory ? std::move(*memory) : Grant());
}

Task<> Dispatcher::settle(LinkPtr link, uint64_t call, uint64_t wave) {
  // Sessions with the sender's earlier run ended when this link was made.
  Gate settling(context_.scheduler);
  for (const auto& entry : volumes_.all()) settling.spawn(entry.second->lease_table().released(link->peer()));
  settling.spawn(context_.grace_period.relay(wave, link->peer()));
  co_await settling.drained();
  link->send(Done{Status::kOk}, call);
}

}  // namespace splaygate::chain
