#include "chain/failover/admin_requests.h"

namespace splaygate::chain {
namespace {

// It ends sooner by the timeouts of the node that carries it out.
constexpr Duration kAdminRequestTime = std::chrono::minutes(30);

}  // namespace

Task<Replicated> deliver(Volume& volume, Name owner, Replicate request) {
  VolumeHost* host = volume.home_role().host();
  if (host == nullptr) co_return Replicated();
  co_return co_await host->replicate(std::move(owner), std::move(request));
}

Task<AdminReply> deliver(Volume& volume, AdminRequest request) {
  const Context& context = volume.context();
  const Name to = request.to;
  if (to == context.options.node) {
    VolumeHost* host = volume.home_role().host();
    if (host == nullptr)
      co_return AdminReply{Status::kUnreachable, fmt::format("node {} does not list the volume", to)};
    co_return co_await host->carry_out(std::move(request));
  }

  // An owner is often behind NAT.
  const LinkPtr link = context.peers.link_towards(to, true);
  if (!link || ++request.hops > kMaxHops)
    co_return AdminReply{Status::kUnreachable, fmt::format("there is no way to node {}", to)};
  if (!link->supports(features_for(request))) {
    co_return AdminReply{Status::kUnsupported,
                         fmt::format("node {} is of a release that cannot be asked for this", link->peer())};
  }
  AdminReply reply = co_await link->call(std::move(request), context.now() + kAdminRequestTime);
  if (reply.status) co_return reply;
  if (link->open())
    co_return AdminReply{Status::kUnreachable, fmt::format("node {} does not know the volume", link->peer())};
  co_return AdminReply{Status::kUnreachable, fmt::format("the link to node {} was lost", link->peer())};
}

}  // namespace splaygate::chain
