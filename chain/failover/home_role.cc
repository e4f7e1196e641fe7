#include "chain/failover/home_role.h"

#include "base/text.h"
#include "chain/failover/election.h"
#include "chain/failover/volume.h"
#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

constexpr Duration kOriginPoll = std::chrono::milliseconds(10);

}  // namespace

HomeRole::HomeRole(const Context& context, Volume& volume, bool acts_as_home)
    : context_(context),
      volume_(volume),
      by_file_(acts_as_home),
      changed_(context.scheduler),
      gate_(context.scheduler) {
  if (acts_as_home) tenure_ = Tenure();
}

HomeRole::~HomeRole() = default;

void HomeRole::start(VolumeHost* host) {
  if (host == nullptr || std::exchange(host_, host) != nullptr) return;
  ElectionStore* election_store = context_.host.election_store();
  if (by_file_) gate_.spawn(hold(true));
  if (election_store != nullptr && is_contested(volume_.options(), volume_.stored())) {
    election_ = std::make_unique<Election>(context_, volume_, *this, *election_store);
    gate_.spawn(election_->run());
  } else {
    gate_.spawn(follow_roles());
  }
}

void HomeRole::stop() {
  stopping_ = true;
  changed_.notify();
  if (election_) election_->wake();
}

bool HomeRole::is_mine() const { return volume_.roles().home == context_.options.node; }

void HomeRole::reconsider(bool succeeded) {
  if (tenure_ && goes_on() && !rival_ && host_ != nullptr) {
    const bool outdated =
        tenure_->fencing_lease != nullptr && tenure_->generation != volume_.roles().generation;
    rival_ = !is_mine() && by_file_ && !succeeded;
    over_ = !rival_ && (!is_mine() || outdated);
    if (over_) volume_.resign_as_home();
  }
  changed_.notify();
  if (election_) election_->wake();
}

// Without an election store. What is stored wins over the file, so long as the file leads to the same disk.
Task<> HomeRole::follow_roles() {
  while (!stopping_) {
    if (tenure_ || !is_mine() || volume_.roles().generation == 0) {
      if (!tenure_) report({});
      co_await changed_.wait();
      continue;
    }
    if (volume_.stored().login) {
      report(fmt::format(
          "etcd may have chosen another home, and this node's file has no 'chain.etcd'. Put that back, or "
          "take it from the other homes' files too and run 'splayctl volume move-home {} {} --force'",
          volume_.options().name, context_.options.node));
    } else if (!volume_.stored().disk && volume_.options().home != context_.options.node) {
      report(
          fmt::format("the chain has this node as its home, but it was removed from this node's file for a "
                      "while; check its "
                      "'origin' there, set 'home: {}', and reload",
                      context_.options.node));
    } else {
      const Result<VolumeHost::Survey> found = co_await survey();
      if (!found) report("this node is its home, but " + found.reason());
      // Another node may have been forced in at the same time. The loser hears of that before either serves.
      const Roles& roles = volume_.roles();
      const Duration outwait =
          roles.generation == forced_generation_ ? hearing_time(roles, context_.options.lease) : Duration();
      if (found && is_mine()) begin({roles.generation, host_->own_login(), nullptr, outwait});
    }
    if (!tenure_ && !stopping_) co_await changed_.wait_for(context_.options.lease / 4);
  }
}

void HomeRole::begin(Tenure tenure) {
  if (stopping_) return;
  tenure_ = std::move(tenure);
  confirmed_ = {};
  gate_.spawn(hold(false));
}

Task<> HomeRole::hold(bool acts_as_home) {
  if (!acts_as_home) co_await enter();
  const std::shared_ptr<Home> home = volume_.home();
  while (goes_on()) {
    if (!by_file_) volume_.remember_disk();
    co_await changed_.wait_until(by_file_ ? kNever : context_.now() + context_.options.lease);
  }
  if (!over_) co_return;
  co_await host_->abandon_origin();
  if (home) co_await home->idle();
  host_->discard_origin();
  tenure_.reset();
  by_file_ = over_ = false;
  reconsider(true);
}

Task<> HomeRole::enter() {
  std::optional<OpenOrigin> origin;
  while (goes_on() && !origin) {
    const Result<OpenOrigin> opened = co_await host_->open_origin(tenure_->login, tenure_->fencing_lease);
    if (opened) {
      origin.emplace(*opened);
    } else {
      report("this node is its home, but " + opened.reason());
      if (goes_on()) co_await changed_.wait_for(context_.options.lease / 8);
    }
  }
  for (problem_.clear(); goes_on();) {
    problem_ = origin->problem();
    if (problem_.empty()) break;
    co_await changed_.wait_for(kOriginPoll);
  }
  // The login has fenced the last home, whose leases all count from before it.
  const Time until =
      context_.now() + (keeps(Rule::kOutwaitTheLastHome) ? with_margin(tenure_->outwait) : Duration());
  if (goes_on() && until > context_.now())
    report(
        fmt::format("waiting {} for the leases of the last home to end", format_duration(tenure_->outwait)));
  while (goes_on() && context_.now() < until) co_await changed_.wait_until(until);
  problem_.clear();
  if (!goes_on()) co_return;
  volume_.become_home(*origin, tenure_->fencing_lease != nullptr);
  confirm(confirmed_);
  context_.log.info("volume {}: this node is its home, in generation {}", volume_.options().name,
                    tenure_->generation);
}

void HomeRole::confirm(Time time) {
  confirmed_ = std::max(confirmed_, time);
  if (Home* home = volume_.home().get()) home->confirm(confirmed_);
}

// If others heard of it first, a crash could leave the home to name another owner of the same generation.
Task<> HomeRole::propose(Roles roles) {
  if (election_) co_return election_->propose_owner(roles.owner);
  const std::function<void()> adopt = [&] { volume_.learn(roles); };
  const bool durable = co_await context_.state_store.save_ahead(volume_.options().name, roles, adopt);
  // Such an owner is not confirmed, but still keeps others from exporting the volume.
  if (!durable) adopt();
}

Task<bool> HomeRole::publish(Roles roles) {
  const Roles before = volume_.roles();
  while (!stopping_ && volume_.roles() == before) {
    Task<bool> storing = election_ ? election_->store(before, roles)
                                   : context_.state_store.save_ahead(volume_.options().name, roles,
                                                                     [&] { volume_.learn(roles); });
    const bool stored = co_await storing;
    if (!stored && !stopping_) co_await changed_.wait_for(context_.options.lease / 8);
  }
  co_return volume_.roles() == roles;
}

Task<bool> HomeRole::publish_by_force() {
  Roles roles = volume_.roles().succeeded_by(context_.options.node, context_.calendar_ms());
  roles.generation += kSkippedByForce;
  forced_generation_ = roles.generation;
  return publish(std::move(roles));
}

Task<std::string> HomeRole::try_publishing() { return election_ ? election_->try_storing() : try_saving(); }

Task<std::string> HomeRole::try_saving() {
  const bool durable =
      co_await context_.state_store.save_ahead(volume_.options().name, volume_.roles(), [] {});
  co_return durable ? "" : "it cannot write its state file";
}

Task<Result<VolumeHost::Survey>> HomeRole::survey(std::optional<DiskInfo> known) {
  while (surveying_) co_await changed_.wait();
  if (host_ == nullptr) co_return Failure{"its file does not list the volume"};
  if (stopping_) co_return Failure{"it is stopping"};
  surveying_ = true;
  Result<VolumeHost::Survey> found =
      co_await host_->survey(volume_.stored().login.value_or(host_->own_login()));
  surveying_ = false;
  changed_.notify();
  if (!known) known = volume_.stored().disk;
  other_disk_.reset();
  if (!found || !known || found->disk.is_same_disk(*known) ||
      (accepted_ && found->disk.is_same_disk(*accepted_)))
    co_return found;
  other_disk_ = found->disk;
  co_return Failure{
      fmt::format("the origin in its file is another disk than the volume's, or has another name or serial "
                  "number. Correct "
                  "that, or if it is the same disk, run 'splayctl volume accept {} --same-disk' on node {}",
                  volume_.options().name, context_.options.node)};
}

bool HomeRole::accept_other_disk() {
  if (!other_disk_) return false;
  accepted_ = std::exchange(other_disk_, std::nullopt);
  changed_.notify();
  return true;
}

std::string HomeRole::problem() const {
  if (!is_mine() || volume_.home()) return {};
  if (!problem_.empty()) return problem_;
  if (election_ && !tenure_) return election_->problem();
  return tenure_ || surveying_ ? "this node is becoming its home" : "";
}

void HomeRole::report(std::string problem) {
  if (std::exchange(problem_, problem) != problem && !problem.empty())
    context_.log.warning("volume {}: {}", volume_.options().name, problem);
}

}  // namespace splaygate::chain
