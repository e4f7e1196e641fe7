#include "chain/coherence/access.h"

#include "base/text.h"

namespace splaygate::chain {
namespace {

constexpr Duration kReportInterval = std::chrono::minutes(1);
constexpr size_t kMaxReportsRemembered = 64;

bool is_among(const Name& node, const std::vector<Name>& nodes) {
  return std::ranges::count(nodes, node) > 0;
}

}  // namespace

void Access::on_relisted() {
  listed_ = {.nodes = options_.nodes, .homes = options_.homes};
  if (listed_.homes.empty() && !options_.home.empty()) listed_.homes = {options_.home};
  if (!options_.mirror.empty()) listed_.pair = {options_.owner, options_.mirror};
}

bool Access::take(const std::optional<Clearance>& clearance) {
  has_had_a_grant_ = true;
  return std::exchange(granted_, clearance) != clearance;
}

std::optional<Clearance> Access::for_children() const {
  if (!is_home()) return granted_;
  return checks() || !listed_.nodes.empty() ? std::optional(listed_) : std::nullopt;
}

bool Access::lists(const Name& node) const {
  const Clearance& all = clearance();
  return !is_restricted() || node == roles_.home || node == roles_.owner || is_among(node, all.nodes) ||
         is_among(node, all.pair) || is_among(node, all.homes);
}

bool Access::admits(const Name& node) const {
  // A relay that does not list the volume knows nothing before its first lease.
  if (checks() && options_.home.empty() && !has_had_a_grant_) return leads_to_a_home(node);
  if (lists(node) || leads_to(node, roles_.home)) return true;
  const auto relays_for = [&](const Name& other) { return is_on_way(node, other); };
  const Clearance& all = clearance();
  return relays_for(roles_.owner) || std::ranges::any_of(all.nodes, relays_for) ||
         std::ranges::any_of(all.pair, relays_for) || std::ranges::any_of(all.homes, relays_for);
}

// Where any node may write, one that poses as another gains nothing. Where that other is refused, neither.
bool Access::speaks_for(const Name& peer, const Name& node) const {
  return !checks() || !is_restricted() || peer == node || is_on_way(peer, node);
}

bool Access::may_feed(const Name& peer) const {
  if (!checks()) return true;
  return !options_.read_only && admits(peer) && (roles_.owner.empty() || speaks_for_the_owner(peer));
}

bool Access::may_claim_ownership(const Name& node) const {
  if (!checks()) return lists(node);
  return node == options_.owner || options_.nodes == std::vector{node};
}

bool Access::believes(const Name& peer, const Roles& news) const {
  if (!checks() || leads_to(peer, roles_.home)) return true;
  if (roles_.home.empty()) return leads_to(peer, news.home);
  const Name& self = context_.options.node;
  // A home that has lost its state hears from the others what it once said.
  if (news.home == self) {
    return is_home() && admits(peer) &&
           (roles_.generation == 0 ? news.owner.empty() || lists(news.owner)
                                   : news.founded != roles_.founded && news.owner == roles_.owner);
  }
  if (peer == options_.partner_of(self) && news.home == roles_.home && is_among(news.owner, listed_.pair))
    return true;
  return (is_among(news.home, listed_.homes) || is_among(news.home, clearance().homes)) &&
         leads_to(peer, news.home);
}

bool Access::permits(const Name& peer, const Collect& /*request*/) const {
  return !checks() || leads_to(peer, roles_.home);
}

bool Access::permits(const Name& peer, const Replicate& /*request*/) const {
  return !checks() || peer == roles_.owner || peer == options_.partner_of(context_.options.node);
}

bool Access::permits(const Name& peer, const RoleTransfer& request) const {
  using Kind = RoleTransfer::Kind;
  if (!checks() || leads_to_a_home(peer)) return true;
  const std::vector<Name>& pair = clearance().pair;
  switch (request.kind) {
    case Kind::kVote:
      return is_among(request.node, pair) && is_among(roles_.owner, pair) && speaks_for(peer, request.node);
    case Kind::kMoveOwner: return !request.flag && !roles_.owner.empty() && speaks_for(peer, roles_.owner);
    case Kind::kAwaitHome: return admits(peer);
    default: return false;
  }
}

bool Access::permits(const Name& peer, const AdminRequest& request) const {
  using Kind = AdminRequest::Kind;
  if (leads_to_a_home(peer)) return true;
  constexpr std::array kHarmless{Kind::kRescan, Kind::kFlush, Kind::kRefresh, Kind::kLayout,
                                 Kind::kListFiles};
  const bool is_harmless = std::ranges::count(kHarmless, request.kind) > 0;
  return admits(peer) && (!checks() || is_harmless || roles_.owner.empty() || speaks_for_the_owner(peer));
}

bool Access::is_on_way(const Name& via, const Name& from) const {
  return !from.empty() && context_.peers.states().is_on_way(via, from, roles_.home);
}

bool Access::leads_to(const Name& peer, const Name& node) const {
  const Name& self = context_.options.node;
  return !node.empty() && node != self && context_.peers.states().is_on_way(peer, self, node);
}

bool Access::leads_to_a_home(const Name& peer) const {
  const auto is_behind_it = [&](const Name& home) { return leads_to(peer, home); };
  return is_behind_it(roles_.home) || std::ranges::any_of(clearance().homes, is_behind_it);
}

bool Access::speaks_for_the_owner(const Name& peer) const {
  const auto is_behind_it = [&](const Name& node) { return speaks_for(peer, node); };
  return is_behind_it(roles_.owner) || std::ranges::any_of(clearance().pair, is_behind_it);
}

void Access::report(const Name& node, std::string_view deed) {
  const std::string line = fmt::format("refused node {}, which tried to {}", printable(node), deed);
  if (next_reports_.size() >= kMaxReportsRemembered)
    std::erase_if(next_reports_, [&](const auto& entry) { return entry.second <= context_.now(); });
  if (next_reports_.size() >= kMaxReportsRemembered || context_.now() < next_reports_[line]) return;
  next_reports_[line] = context_.now() + kReportInterval;
  context_.log.warning("volume {}: {}", printable(options_.name), line);
}

}  // namespace splaygate::chain
