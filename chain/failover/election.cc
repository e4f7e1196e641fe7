#include "chain/failover/election.h"

#include "chain/failover/volume.h"

namespace splaygate::chain {
namespace {

constexpr Duration kSurveyWhenReady = std::chrono::minutes(5);
constexpr Duration kSurveyWithoutFence = std::chrono::minutes(1);

}  // namespace

Election::Election(const Context& context, Volume& volume, HomeRole& home_role, ElectionStore& election_store)
    : context_(context),
      volume_(volume),
      home_role_(home_role),
      election_store_(election_store),
      self_(context.options.node),
      changed_(context.scheduler) {}

bool Election::is_candidate() const { return std::ranges::count(volume_.options().homes, self_) > 0; }

Task<> Election::run() {
  const Duration lease = context_.options.lease;
  // Its session with the home tells it which disk the volume is, and whether that home still serves.
  if (is_candidate()) volume_.want_source();
  if (volume_.roles().home == self_) {
    election_store_.stand(volume_.options().name, obstacle());
    co_await context_.grace_period.await_end(context_.now() + hearing_time(volume_.roles(), lease));
  }
  for (Time due{}; !home_role_.stopping();) {
    if (is_pressing() || context_.now() >= due) {
      due = context_.now() + lease;
      co_await step();
    }
    if (!home_role_.stopping())
      co_await changed_.wait_for(lease / (is_pressing() && volume_.roles().home == self_ ? 32 : 8));
  }
}

bool Election::is_pressing() const {
  const Duration lease = context_.options.lease;
  const bool mine = volume_.roles().home == self_;
  if (mine && home_role_.tenure() == nullptr) return true;
  if (context_.now() < viewed_ + lease / 8) return false;
  if (mine) return !proposed_owner_.empty() || context_.now() > home_role_.confirmed() + lease / 4;
  return is_candidate() && (!volume_.source().current() || vacant_since_ || context_.now() >= survey_due_);
}

// The volume learns the leader record's roles, so from here on the two differ only if the volume's outrank.
Task<bool> Election::look() {
  const Time asked = context_.now();
  Result<ElectionStore::View> view =
      co_await election_store_.look(volume_.options().name, asked + context_.options.lease);
  problem_ = view ? "" : "only etcd can tell which node is its home: " + view.reason();
  if (!view || !view->candidates.contains(self_)) absent_ = context_.now();
  if (!view) co_return false;
  view_ = std::move(*view);
  viewed_ = asked;
  if (view_.leader) volume_.learn(view_.leader->roles);
  co_return true;
}

// A node that may be succeeded must know so after a restart, whatever its file says then.
Task<bool> Election::replace(LeaderRecord leader) {
  if (leader.roles.home == self_) {
    if (leader.contested) volume_.stored().login = leader.login;
    const bool durable = co_await context_.state_store.save();
    if (!durable) problem_ = "this node cannot write its state file, as a home has to";
    if (!durable) co_return false;
  }
  const Time deadline = context_.now() + context_.options.lease;
  const Result<bool> replaced = co_await election_store_.replace(volume_.options().name, leader, deadline);
  if (!replaced) problem_ = "etcd does not take its home: " + replaced.reason();
  if (replaced && *replaced) volume_.learn(leader.roles);
  co_return replaced&&* replaced;
}

Task<> Election::step() {
  const bool seen = co_await look();
  if (!seen) {
    vacant_since_.reset();
    if (!home_role_.stopping()) co_await changed_.wait_for(context_.options.lease / 8);
    co_return;
  }
  co_await remember_login();
  if (home_role_.stopping()) co_return;
  if (volume_.roles().home != self_) {
    if (is_candidate()) co_await stand_by();
    co_return;
  }
  vacant_since_.reset();
  election_store_.stand(volume_.options().name, obstacle());
  const bool agreed = view_.leader && view_.leader->roles == volume_.roles();
  // A leader record whose holder is not seen to be alive would be taken from it at once.
  Task<> next = agreed ? keep_seat() : claim_seat();
  if (home_role_.tenure() != nullptr || view_.candidates.contains(self_)) co_await next;
}

// So must one that may be elected. A home with a list is about to make its leader record contested.
Task<> Election::remember_login() {
  if (!view_.leader || view_.leader->roles != volume_.roles()) co_return;
  const bool bound = volume_.roles().home == self_
                         ? view_.leader->contested || volume_.options().homes.size() > 1
                         : view_.leader->contested && is_candidate();
  volume_.stored().login = bound ? std::optional(view_.leader->login) : std::nullopt;
  co_await context_.state_store.save();
}

// This node as the home of a new generation, which must fence the last and outwait it.
LeaderRecord Election::seat_after(const std::optional<LeaderRecord>& last) const {
  LeaderRecord leader{.roles = volume_.roles().succeeded_by(self_, context_.calendar_ms()),
                      .lease = std::max(context_.options.lease, last ? last->lease : Duration()),
                      .login = last && last->contested
                                   ? last->login
                                   : volume_.stored().login.value_or(home_role_.host()->own_login()),
                      .revision = last ? last->revision : 0};
  if (last && last->roles.founded == leader.roles.founded &&
      last->roles.owner_generation > leader.roles.owner_generation) {
    leader.roles.owner = last->roles.owner;
    leader.roles.owner_generation = last->roles.owner_generation;
  }
  return leader;
}

// The chain has this node as the home, and the election store does not: the volume is new, or has had only
// one home so far, or the election store has lost data.
Task<> Election::claim_seat() {
  LeaderRecord leader = seat_after(view_.leader);
  const HomeRole::Tenure* tenure = home_role_.tenure();
  const bool ever_contested = volume_.stored().login || (view_.leader && view_.leader->contested);
  if (tenure != nullptr && !view_.leader) {
    leader.roles = volume_.roles();
    leader.login = tenure->login;
    leader.cleared = volume_.home() != nullptr;
  } else {
    leader.cleared = !ever_contested && tenure == nullptr;
  }
  claimed_generation_ = leader.roles.generation;
  co_await replace(std::move(leader));
}

Task<> Election::keep_seat() {
  LeaderRecord leader = *view_.leader;
  const Duration lease = context_.options.lease;
  const HomeRole::Tenure* tenure = home_role_.tenure();
  if (tenure == nullptr) {
    // A home that has not listed the volume for a while cannot vouch for its origin to the owner.
    if (!volume_.stored().disk && leader.roles.generation != claimed_generation_)
      co_return co_await claim_seat();
    // Even if nothing changes: a hand-over that an earlier run asked for must not land after this.
    leader.lease = std::max(leader.lease, lease);
    const bool kept = co_await replace(leader);
    if (kept && volume_.roles() == leader.roles)
      home_role_.begin(
          {leader.roles.generation, leader.login, this, leader.cleared ? Duration() : leader.lease});
    co_return;
  }
  if (tenure->generation != leader.roles.generation) co_return;
  home_role_.confirm(viewed_);
  if (!volume_.home() || home_role_.moving) co_return;
  leader.cleared = true;
  leader.contested = volume_.options().homes.size() > 1;
  if (context_.grace_period.is_over()) leader.lease = lease;
  if (!leader.roles.owner.empty()) proposed_owner_.clear();
  if (!proposed_owner_.empty()) {
    leader.roles.owner = proposed_owner_;
    ++leader.roles.owner_generation;
  }
  if (leader != *view_.leader) co_await replace(std::move(leader));
}

void Election::propose_owner(const Name& owner) {
  if (proposed_owner_.empty()) proposed_owner_ = owner;
  wake();
}

Task<> Election::stand_by() {
  const Name home = volume_.roles().home;
  const bool vacant = view_.leader && view_.leader->contested && view_.leader->roles.home == home &&
                      !view_.candidates.contains(home);
  if (!vacant) vacant_since_.reset();
  if (vacant && !vacant_since_) vacant_since_ = viewed_;
  // What kept this node from the election store may have kept the home from it too.
  const bool my_turn =
      vacant && viewed_ - *vacant_since_ >= patience() && viewed_ - absent_ >= context_.options.lease;
  const bool may_survey = volume_.stored().login && volume_.stored().disk;
  // The leader record is of no use to a node that cannot reach the origin now.
  const bool fresh =
      may_survey &&
      (context_.now() >= survey_due_ ||
       (my_turn && (survey_obstacle_.empty() || context_.now() >= surveyed_ + 2 * context_.options.lease)));
  const LeaderRecord leader = seat_after(view_.leader);
  if (fresh) co_await survey();
  if (home_role_.stopping()) co_return;
  election_store_.stand(volume_.options().name, obstacle());
  if (!my_turn || !fresh || !obstacle().empty()) co_return;

  claimed_generation_ = leader.roles.generation;
  const bool elected = co_await replace(leader);
  if (elected)
    context_.log.warning("volume {}: its home {} is gone from etcd, so this node takes over",
                         volume_.options().name, home);
}

// A home that still serves may only have been slower to reach an election store that was away.
Duration Election::patience() const {
  const Duration lease = context_.options.lease;
  const std::vector<Name> successors = outlook().successors;
  const auto ahead = std::ranges::find(successors, self_) - successors.begin();
  return ahead * lease / 2 + (volume_.source().current() ? 2 * lease : Duration());
}

Task<> Election::survey() {
  const Result<VolumeHost::Survey> found = co_await home_role_.survey();
  std::string obstacle = found ? found->why_no_fence : found.reason();
  if (obstacle.empty()) obstacle = co_await home_role_.try_saving();
  surveyed_ = context_.now();
  survey_due_ = surveyed_ + (!found ? context_.options.lease
                                    : (obstacle.empty() ? kSurveyWhenReady : kSurveyWithoutFence));
  if (std::exchange(survey_obstacle_, obstacle) != obstacle && !obstacle.empty() && !home_role_.stopping())
    context_.log.warning("volume {}: this node could not take over from its home: {}", volume_.options().name,
                         obstacle);
}

std::string Election::obstacle() const {
  if (!volume_.stored().disk) return "it has yet to hear from a home which disk the volume is";
  return survey_obstacle_;
}

Election::Outlook Election::outlook() const {
  if (!problem_.empty()) return {{}, problem_};
  if (!view_.leader || !view_.leader->contested)
    return {{}, fmt::format("its home {} has not entered it in etcd", volume_.roles().home)};
  Outlook outlook;
  for (const Name& home : volume_.options().homes) {
    if (home == volume_.roles().home) continue;
    const auto found = view_.candidates.find(home);
    const std::string obstacle =
        found != view_.candidates.end() ? found->second : "it is not running, or cannot reach etcd";
    if (obstacle.empty()) {
      outlook.successors.push_back(home);
    } else {
      outlook.obstacle += fmt::format("{}node {}: {}", outlook.obstacle.empty() ? "" : "; ", home, obstacle);
    }
  }
  if (!outlook.successors.empty()) outlook.obstacle.clear();
  return outlook;
}

// It leaves the loop's view alone, since that may be in the middle of a step.
Task<std::string> Election::check() {
  const Time asked = context_.now();
  const Result<ElectionStore::View> view =
      co_await election_store_.look(volume_.options().name, asked + context_.options.lease);
  if (!view) co_return "only etcd can tell whether this node is still its home: " + view.reason();
  const std::optional<LeaderRecord>& leader = view->leader;
  if (leader) volume_.learn(leader->roles);
  const HomeRole::Tenure* tenure = home_role_.tenure();
  if (!leader || tenure == nullptr || leader->roles.home != self_ ||
      leader->roles.generation != tenure->generation)
    co_return "etcd does not have this node as its home";
  home_role_.confirm(asked);
  co_return std::string();
}

Task<bool> Election::store(Roles before, Roles roles) {
  const Time deadline = context_.now() + context_.options.lease;
  Result<ElectionStore::View> view = co_await election_store_.look(volume_.options().name, deadline);
  if (!view || !view->leader) co_return false;
  LeaderRecord leader = *view->leader;
  volume_.learn(leader.roles);
  if (leader.roles != before) co_return volume_.roles() != before;
  leader.roles = std::move(roles);
  leader.cleared = true;
  co_return co_await replace(std::move(leader));
}

// An election store that is out of space still answers. The first attempt may cross one of the loop's.
Task<std::string> Election::try_storing() {
  for (int attempt = 0; attempt < 2; ++attempt) {
    const std::string obstacle = co_await check();
    if (!obstacle.empty()) co_return obstacle;
    const bool stored = co_await store(volume_.roles(), volume_.roles());
    if (stored) co_return std::string();
  }
  co_return problem_.empty() ? "etcd did not take a change; try again" : problem_;
}

Task<std::string> Election::seize() {
  const Time deadline = context_.now() + context_.options.lease;
  const Result<ElectionStore::View> view = co_await election_store_.look(volume_.options().name, deadline);
  if (!view) co_return "it cannot ask etcd: " + view.reason();
  if (view->leader) volume_.learn(view->leader->roles);
  const Name home = volume_.roles().home;
  if (home == self_) co_return std::string();
  if (view->candidates.contains(home))
    co_return fmt::format("etcd shows that node {} is still running; stop it first", home);
  LeaderRecord leader = seat_after(view->leader);
  leader.roles.generation += HomeRole::kSkippedByForce;
  claimed_generation_ = leader.roles.generation;
  const bool stored = co_await replace(std::move(leader));
  co_return stored ? "" : "etcd did not take it; try again";
}

}  // namespace splaygate::chain
