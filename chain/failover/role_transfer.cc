#include "chain/failover/role_transfer.h"

#include "base/text.h"
#include "chain/failover/election.h"

namespace splaygate::chain {
namespace {

using Kind = RoleTransfer::Kind;

constexpr Duration kTransferTime = std::chrono::minutes(30);
constexpr Duration kJournalPatience = std::chrono::milliseconds(500);
constexpr Duration kJournalPoll = std::chrono::milliseconds(5);
// For a write that was on its way when its home was stopped.
constexpr Duration kLastWriteTime = std::chrono::seconds(2);
constexpr Duration kOpeningTime = std::chrono::seconds(15);

template <class... Args>
TransferReply refusal(fmt::format_string<Args...> format, Args&&... args) {
  return {Status::kFailed, fmt::format(format, std::forward<Args>(args)...)};
}

const Name& self_at(const Volume& volume) { return volume.context().options.node; }

Task<TransferReply> send_transfer(Volume& volume, Kind kind, Name to, Name node = {}, bool flag = false) {
  const DiskInfo* disk = volume.source().disk();
  return run_transfer(volume, self_at(volume),
                      {volume.options().name, std::move(to), 0, kind, std::move(node), flag, volume.roles(),
                       disk != nullptr ? std::optional(*disk) : std::nullopt});
}

Task<TransferReply> pass_transfer_on(Volume& volume, RoleTransfer transfer) {
  const Context& context = volume.context();
  const Name to = transfer.to;
  const LinkPtr link = context.peers.link_towards(to);
  if (!link || ++transfer.hops > kMaxHops)
    co_return TransferReply{Status::kUnreachable, fmt::format("there is no way to node {}", to)};
  if (!link->supports(features_for(transfer)))
    co_return refusal("node {} is of a release that cannot move roles", link->peer());
  TransferReply outcome = co_await link->call(std::move(transfer), context.now() + kTransferTime);
  volume.learn_from(link->peer(), outcome.roles);
  if (outcome.status) co_return outcome;
  if (link->open()) co_return refusal("node {} does not know the volume", link->peer());
  co_return refusal("the link to node {} was lost; 'splayctl status' shows what came of it", link->peer());
}

// Keeps a second move out, and says why there can be none.
class Moving : Immovable {
 public:
  explicit Moving(Volume& volume)
      : volume_(volume), first_(!std::exchange(volume.home_role().moving, true)) {}
  ~Moving() {
    if (first_) volume_.home_role().moving = false;
  }

  bool first() const { return first_; }
  Task<std::string> obstacle_at_home() {
    if (!first_) co_return "another move is under way";
    const bool serves =
        co_await volume_.await_online(volume_.context().now() + volume_.context().options.lease);
    if (!serves || !volume_.home())
      co_return fmt::format("node {} does not serve as its home", self_at(volume_));
    const std::string obstacle = co_await volume_.home_role().try_publishing();
    co_return obstacle.empty() ? "" : fmt::format("at its home {}: {}", self_at(volume_), obstacle);
  }

 private:
  Volume& volume_;
  bool first_;
};

// Nothing of this home's may be left, at the origin or in a lease, when the next one starts.
Task<TransferReply> hand_over(Volume& volume, Name successor) {
  const std::shared_ptr<Home> home = volume.home();
  if (!home) co_return refusal("node {} is no longer its home", self_at(volume));
  if (const std::string problem = home->problem(); !problem.empty())
    co_return refusal("its home {} cannot flush it: {}. Stop that node, and use --force", self_at(volume),
                      problem);
  Roles roles = volume.roles();
  home->suspend(successor);
  co_await home->idle();
  Flush request;
  const Done flushed = co_await home->flush(std::move(request), kNever);
  co_await volume.lease_table().released({});
  co_await volume.context().grace_period.await_end();
  if (volume.roles() != roles || volume.home_role().stopping() || !flushed.status) {
    home->resume();
    co_return refusal("node {} stopped, or its roles changed meanwhile", self_at(volume));
  }
  if (flushed.status != Status::kOk) {
    home->resume();
    co_return refusal("its home {} could not flush it ({}), so nothing was moved", self_at(volume),
                      describe(*flushed.status));
  }
  roles.home = successor;
  ++roles.generation;
  const bool published = co_await volume.home_role().publish(std::move(roles));
  if (published) co_return TransferReply{Status::kOk};
  // Unless it stops, other roles have been stored, so these can no longer land.
  if (!volume.home_role().stopping()) home->resume();
  co_return refusal("node {} stopped, or its roles changed meanwhile", self_at(volume));
}

Task<TransferReply> move_home_from_here(Volume& volume, RoleTransfer transfer) {
  if (transfer.node == self_at(volume) && volume.roles().home == transfer.node)
    co_return TransferReply{Status::kOk};
  Moving moving(volume);
  const std::string obstacle = co_await moving.obstacle_at_home();
  if (!obstacle.empty()) co_return refusal("{}", obstacle);
  const bool contested = volume.stored().login.has_value();
  const TransferReply checked =
      co_await send_transfer(volume, Kind::kCheckHome, transfer.node, {}, contested);
  if (checked.status != Status::kOk) co_return checked;
  co_return co_await hand_over(volume, transfer.node);
}

Task<TransferReply> check_home(Volume& volume, RoleTransfer transfer) {
  HomeRole& home_role = volume.home_role();
  const auto cannot = [&](std::string_view why) {
    return refusal("node {} cannot be its home: {}", self_at(volume), why);
  };
  const bool contested = transfer.flag;
  if (contested && (home_role.election() == nullptr || !home_role.election()->is_candidate()))
    co_return cannot("its file does not list it among the volume's homes");
  if (volume.home()) co_return cannot("it has claimed to be already; correct its file, and restart it");
  if (!transfer.disk) co_return cannot("the present home has not seen the origin");
  const Result<VolumeHost::Survey> found = co_await home_role.survey(transfer.disk);
  if (!found) co_return cannot(found.reason());
  volume.stored().disk = transfer.disk;
  if (!contested) volume.stored().login.reset();
  const bool durable = co_await volume.context().state_store.save();
  co_return durable ? TransferReply{Status::kOk} : cannot("it cannot write its state file");
}

Task<TransferReply> seize_home(Volume& volume) {
  const Context& context = volume.context();
  HomeRole& home_role = volume.home_role();
  const Moving moving(volume);
  if (!moving.first()) co_return refusal("another move is under way");
  const Result<VolumeHost::Survey> found = co_await home_role.survey();
  if (!found) co_return refusal("node {} cannot be its home: {}", self_at(volume), found.reason());
  if (home_role.election() != nullptr && !home_role.election()->is_candidate())
    co_return refusal("node {} is not among the volume's homes in its file", self_at(volume));
  const Roles before = volume.roles();
  const Time until = context.now() + std::max(with_margin(context.options.lease), kLastWriteTime);
  const bool served = co_await volume.await_online(until);
  if (served && volume.home()) co_return TransferReply{Status::kOk};
  if (served) co_return refusal("its home {} is serving; leave out --force", volume.roles().home);
  if (home_role.stopping() || volume.home()) co_return refusal("restart node {} first", self_at(volume));

  volume.stored().disk = found->disk;
  if (home_role.election() != nullptr) {
    const std::string obstacle = co_await home_role.election()->seize();
    co_return obstacle.empty() ? TransferReply{Status::kOk}
                               : refusal("node {}: {}", self_at(volume), obstacle);
  }
  volume.stored().login.reset();
  const std::string obstacle = co_await home_role.try_publishing();
  if (!obstacle.empty()) co_return refusal("node {}: {}", self_at(volume), obstacle);
  // The wait was for that home's leases, and not for those of one that has come since.
  bool published = false;
  if (volume.roles() == before) published = co_await home_role.publish_by_force();
  co_return published ? TransferReply{Status::kOk} : refusal("its roles changed meanwhile; try again");
}

Task<TransferReply> await_home(Volume& volume) {
  const Context& context = volume.context();
  const bool serves = co_await volume.await_online(context.now() + 2 * context.options.lease + kOpeningTime);
  if (serves && volume.home()) co_return TransferReply{Status::kOk};
  if (volume.roles().home != self_at(volume))
    co_return refusal("node {} has become its home meanwhile", volume.roles().home);
  co_return refusal("node {} was made its home, but does not serve it: {}", self_at(volume),
                    volume.problem());
}

// The old owner's word is durable before the home names another, so it can never again take a write into
// a journal that nobody would replay.
Task<TransferReply> disown(Volume& volume) {
  const Context& context = volume.context();
  const Roles roles = volume.roles();
  if (roles.owner != self_at(volume)) co_return refusal("its roles changed meanwhile; try again");
  for (const Time until = context.now() + kJournalPatience; volume.home_role().host() != nullptr;) {
    if (volume.home_role().stopping()) co_return refusal("its owner {} is stopping", roles.owner);
    const Result<std::string> left = volume.home_role().host()->prepare_to_disown();
    if (!left) co_return refusal("its owner {} cannot give it up: {}", roles.owner, left.reason());
    if (left->empty()) break;
    if (context.now() >= until)
      co_return TransferReply{Status::kBusy, fmt::format("node {}: {}", roles.owner, *left)};
    co_await context.scheduler.sleep(kJournalPoll);
  }
  volume.disown(roles.owner_generation);
  const bool durable = co_await context.state_store.save();
  co_return durable ? TransferReply{Status::kOk}
                    : refusal("its owner {} cannot write its state file", roles.owner);
}

// No invalidation tells of what an owner writes back. A node that joins again has heard of the owner.
Task<> end_leases(Volume& volume) {
  if (!volume.home()) co_return;
  volume.home()->suspend(self_at(volume));
  volume.home()->resume();
  co_await volume.lease_table().released({});
  co_await volume.context().grace_period.await_end();
}

Task<TransferReply> move_owner_from_here(Volume& volume, RoleTransfer transfer) {
  Moving moving(volume);
  const std::string obstacle = co_await moving.obstacle_at_home();
  if (!obstacle.empty()) co_return refusal("{}", obstacle);
  if (!volume.options().nodes.empty() && !volume.access().lists(transfer.node))
    co_return refusal("node {} is not among the volume's 'nodes' at its home {}", transfer.node,
                      self_at(volume));
  const Roles before = volume.roles();
  const TransferReply checked = co_await send_transfer(volume, Kind::kCheckOwner, transfer.node);
  // It may have given the volume up in a move that did not end.
  const bool again = checked.status == Status::kBusy;
  if (!again && (checked.status != Status::kOk || before.owner == transfer.node)) co_return checked;
  std::string loss;
  if (!before.owner.empty() && before.owner != transfer.node) {
    TransferReply released = co_await send_transfer(volume, Kind::kDisown, before.owner);
    if (released.status == Status::kUnreachable && volume.home_role().host() != nullptr)
      loss = volume.home_role().host()->owners_dirty_data();
    if (released.status == Status::kUnreachable && !transfer.flag)
      co_return refusal("its owner has to agree, and {}. If that is stopped for good, use --force{}",
                        released.text, loss.empty() ? "" : ". " + loss);
    if (released.status != Status::kOk && released.status != Status::kUnreachable) co_return released;
  }
  Roles roles = before;
  roles.owner = transfer.node;
  ++roles.owner_generation;
  bool published = false;
  if (volume.roles() == before) published = co_await volume.home_role().publish(std::move(roles));
  if (!published) co_return refusal("its roles changed meanwhile; try again");
  if (before.owner.empty()) co_await end_leases(volume);
  co_await send_transfer(volume, Kind::kCheckOwner, transfer.node);
  co_return TransferReply{.status = Status::kOk, .loss = loss};
}

// Only the first of the pair to ask in a generation gets its way.
Task<TransferReply> vote(Volume& volume, RoleTransfer transfer) {
  Moving moving(volume);
  const std::string obstacle = co_await moving.obstacle_at_home();
  if (!obstacle.empty()) co_return refusal("{}", obstacle);
  Roles roles = volume.roles();
  if (roles.owner.empty() || roles.founded != transfer.roles.founded ||
      roles.owner_generation != transfer.roles.owner_generation)
    co_return refusal("node {} has gone on alone as its owner", roles.owner);
  roles.owner = transfer.node;
  ++roles.owner_generation;
  const bool published = co_await volume.home_role().publish(std::move(roles));
  co_return published ? TransferReply{Status::kOk} : refusal("its roles changed meanwhile; try again");
}

TransferReply check_owner(Volume& volume) {
  if (volume.home_role().host() == nullptr)
    return refusal("node {} cannot be its owner: its file does not list the volume", self_at(volume));
  const bool disowned = volume.roles().owner == self_at(volume) && !volume.is_owner();
  return {disowned ? Status::kBusy : Status::kOk};
}

std::optional<TransferReply> unknown_node(const Volume& volume, const Name& node) {
  if (volume.context().options.topology.find(node) != nullptr) return std::nullopt;
  return refusal("there is no node '{}'; 'splayctl chain show' lists them", printable(node));
}

}  // namespace

Task<TransferReply> run_transfer(Volume& volume, Name from, RoleTransfer transfer) {
  volume.learn_from(from, transfer.roles);
  TransferReply outcome;
  if (transfer.to != self_at(volume)) {
    outcome = co_await pass_transfer_on(volume, std::move(transfer));
  } else {
    switch (transfer.kind) {
      case Kind::kMoveHome: outcome = co_await move_home_from_here(volume, std::move(transfer)); break;
      case Kind::kCheckHome: outcome = co_await check_home(volume, std::move(transfer)); break;
      case Kind::kSeizeHome: outcome = co_await seize_home(volume); break;
      case Kind::kAwaitHome: outcome = co_await await_home(volume); break;
      case Kind::kMoveOwner: outcome = co_await move_owner_from_here(volume, std::move(transfer)); break;
      case Kind::kCheckOwner: outcome = check_owner(volume); break;
      case Kind::kVote: outcome = co_await vote(volume, std::move(transfer)); break;
      case Kind::kDisown: outcome = co_await disown(volume); break;
    }
  }
  outcome.roles = volume.roles();
  co_return outcome;
}

Task<TransferReply> move_home(Volume& volume, Name node, bool force) {
  if (std::optional<TransferReply> unknown = unknown_node(volume, node)) co_return *unknown;
  const Name home = volume.roles().home;
  // Force is for a home that is gone. One that serves is asked, which loses nothing.
  bool served = false;
  if (force)
    served = co_await volume.await_online(volume.context().now() + volume.context().options.lease / 4);
  const bool seizes = force && !served;
  const Name to = seizes ? node : home;
  const TransferReply moved =
      co_await send_transfer(volume, seizes ? Kind::kSeizeHome : Kind::kMoveHome, to, node);
  if (moved.status == Status::kUnreachable && !seizes && !volume.context().peers.states().alive(home))
    co_return refusal("its home has to agree, and {}. If that is stopped, use --force", moved.text);
  if (moved.status != Status::kOk) co_return moved;
  co_return co_await send_transfer(volume, Kind::kAwaitHome, node);
}

Task<TransferReply> ask_to_go_on_alone(Volume& volume) {
  return send_transfer(volume, Kind::kVote, volume.roles().home, self_at(volume));
}

Task<TransferReply> move_owner(Volume& volume, Name node, bool force) {
  if (std::optional<TransferReply> unknown = unknown_node(volume, node)) co_return *unknown;
  const Name home = volume.roles().home;
  co_return co_await send_transfer(volume, Kind::kMoveOwner, home, node, force);
}

}  // namespace splaygate::chain
