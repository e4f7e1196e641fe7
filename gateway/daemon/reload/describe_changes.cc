// What a reload says that it has done.

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/config/chain.h"
#include "gateway/config/links.h"
#include "gateway/config/load.h"
#include "gateway/config/origins.h"
#include "gateway/config/rates.h"
#include "gateway/config/volumes.h"
#include "gateway/daemon/reload/plan.h"
#include "gateway/iscsi/directory.h"

namespace splaygate::reload {
namespace {

struct ChangeList {
  template <class... Arguments>
  void say(bool changed, fmt::format_string<Arguments...> text, Arguments&&... arguments) {
    if (changed) all.push_back(fmt::format(text, std::forward<Arguments>(arguments)...));
  }
  // A list or a mapping is too long for a sentence.
  template <class T>
  void by_table(const config::Keys<T>& table, const std::string& prefix, const T& before, const T& after) {
    for (const config::Key<T>& key : table) {
      if (key.reload != config::Reload::kAtOnce) continue;
      const std::string now = key.show(after, settings);
      const bool is_short = !now.empty() && now.front() != '[' && now.front() != '{';
      say(now != key.show(before, settings), "{}{} {}", prefix, key.name,
          is_short ? "is now " + now : "has changed");
    }
  }

  const config::Settings& settings;
  std::vector<std::string> all{};
};

void describe_volume(const config::VolumeSettings& before, const config::VolumeSettings& after,
                     ChangeList& out) {
  const std::string volume = fmt::format("volume {}: ", after.name);
  out.by_table(config::volume_keys(), volume, before, after);
  out.say(
      before.consistency.kind == after.consistency.kind && consistency_of(before) != consistency_of(after),
      "{}ttl or poll has changed", volume);
  if (!have_same_origin(before, after)) {
    out.say(true, "{}origin has changed, for when this node is made its home", volume);
    return;
  }
  const auto same_login = [](const config::OriginPart& a, const config::OriginPart& b) {
    return a.url() == nullptr ||
           (a.url()->chap == b.url()->chap && a.url()->mutual_chap == b.url()->mutual_chap);
  };
  out.say(!std::equal(before.origin.begin(), before.origin.end(), after.origin.begin(), same_login),
          "{}origin_chap has changed, for the next login to its origin", volume);
}

const config::TargetSettings* find_target(const config::Settings& settings, const std::string& iqn) {
  const auto found = std::find_if(settings.targets.begin(), settings.targets.end(),
                                  [&](const auto& t) { return t.iqn == iqn; });
  return found != settings.targets.end() ? &*found : nullptr;
}

void describe_target(const config::TargetSettings& before, const config::TargetSettings& after,
                     ChangeList& out) {
  for (const auto& [number, lun] : before.luns)
    out.say(!after.luns.contains(number), "target {}: removed LUN {}", after.iqn, number);
  for (const auto& [number, lun] : after.luns) {
    const auto old = before.luns.find(number);
    const bool same = old != before.luns.end() && old->second.volume == lun.volume &&
                      old->second.read_only == lun.read_only;
    out.say(!same, "target {}: LUN {} is now volume {}{}", after.iqn, number, lun.volume,
            lun.read_only ? ", read-only" : "");
  }
  out.say(!iscsi::is_same(before.access, after.access), "target {}: allow has changed", after.iqn);
  out.say(before.chap != after.chap, "target {}: chap has changed, for new logins", after.iqn);
}

const chain::Topology::Edge* find_link(const chain::Topology& topology, const chain::Topology::Edge& ends) {
  const auto found = std::find_if(topology.links.begin(), topology.links.end(), [&](const auto& link) {
    return std::minmax(link.a, link.b) == std::minmax(ends.a, ends.b);
  });
  return found != topology.links.end() ? &*found : nullptr;
}

void describe_topology(const config::ChainSettings& before, const config::ChainSettings& after,
                       ChangeList& out) {
  const chain::Topology& old = before.options.topology;
  const chain::Topology& topology = after.options.topology;
  for (const auto& node : old.nodes)
    out.say(topology.find(node.name) == nullptr, "chain: removed node {}", node.name);
  for (const auto& node : topology.nodes) {
    const chain::Topology::Node* known = old.find(node.name);
    out.say(known == nullptr, "chain: added node {}", node.name);
    if (known == nullptr) continue;
    const io::Endpoint& address = after.addresses.at(node.name);
    out.say(before.addresses.at(node.name) != address, "chain: node {} is now at {}", node.name,
            address.text());
    out.say(known->site != node.site, "chain: node {} is now in {}", node.name,
            node.site.empty() ? "no site" : "site " + node.site);
  }
  for (const auto& link : old.links)
    out.say(find_link(topology, link) == nullptr, "chain: unlinked {} and {}", link.a, link.b);
  for (const auto& link : topology.links) {
    const chain::Topology::Edge* known = find_link(old, link);
    out.say(known == nullptr || known->cost != link.cost, "chain: {} and {} are now linked at a cost of {}",
            link.a, link.b, static_cast<double>(link.cost) / chain::kCostScale);
  }
}

chain::LinkPolicy policy_for(const chain::Name& peer, const chain::LinkPolicies& policies) {
  const auto found = policies.find(peer);
  return found != policies.end() ? found->second : chain::LinkPolicy();
}

void describe_link_policies(const config::ChainSettings& before, const config::ChainSettings& after,
                            ChangeList& out) {
  const chain::Name& node = after.options.node;
  chain::LinkPolicies all = after.options.links;
  // Under etcd, a link outlasts its entry in the file.
  for (const auto& [peer, policy] : before.options.links) all.try_emplace(peer);
  for (const auto& [peer, policy] : all) {
    const chain::LinkPolicy old = policy_for(peer, before.options.links);
    out.say(old.limits.all != policy.limits.all, "chain: the limit to {} is now {}", peer,
            config::show_limit(policy.limits.all));
    const traffic::Rate back = policy_for(node, policies_of(peer, after.links)).limits.all;
    out.say(policy_for(node, policies_of(peer, before.links)).limits.all != back,
            "chain: the limit from {0} is {1} once the file on {0} says so too", peer,
            config::show_limit(back));
    const std::string schedule = config::show_schedule(policy.limits.background);
    out.say(old.limits.background != policy.limits.background, "chain: the background limit to {} {}", peer,
            schedule.starts_with('[') ? "has a new schedule" : "is now " + schedule);
    out.say(old.compresses != policy.compresses, "chain: compression to {} is now {}", peer,
            policy.compresses ? "auto" : "off");
  }
}

void describe_chain(const config::ChainSettings& before, const config::ChainSettings& after,
                    ChangeList& out) {
  if (!after.etcd) describe_topology(before, after, out);
  describe_link_policies(before, after, out);
  out.say(before.via != after.via, "chain.via has changed, for new links");
  out.by_table(config::chain_keys(), "chain.", before, after);
  out.say(before.listen != after.listen, "chain.listen is now {}", after.listen.text());
  out.say(before.credentials.keys != after.credentials.keys,
          "chain.key_file has changed; links under a key that is gone are closed");
  out.say(before.credentials.identity != after.credentials.identity,
          "chain.tls has changed; links under a certificate or an authority that is gone are closed");
}

}  // namespace

std::vector<std::string> describe_changes(const config::Settings& before, const config::Settings& after) {
  ChangeList out{after};
  out.by_table(config::node_keys(), "", before, after);
  out.say(before.memory_bytes != after.memory_bytes, "cache.memory is now {}",
          format_size(after.memory_bytes));
  out.by_table(config::cache_keys(), "cache.", before, after);
  for (const io::Address& address : before.listen)
    out.say(std::count(after.listen.begin(), after.listen.end(), address) == 0, "listen: removed {}",
            address.text());
  for (const io::Address& address : after.listen)
    out.say(std::count(before.listen.begin(), before.listen.end(), address) == 0, "listen: added {}",
            address.text());
  if (after.chain) describe_chain(*before.chain, *after.chain, out);

  for (const auto& volume : before.volumes)
    out.say(after.find_volume(volume.name) == nullptr, "removed volume {}", volume.name);
  for (const auto& volume : after.volumes) {
    const config::VolumeSettings* old = before.find_volume(volume.name);
    out.say(old == nullptr, "added volume {}", volume.name);
    if (old != nullptr) describe_volume(*old, volume, out);
  }
  for (const auto& target : before.targets)
    out.say(find_target(after, target.iqn) == nullptr, "removed target {}", target.iqn);
  for (const auto& target : after.targets) {
    const config::TargetSettings* old = find_target(before, target.iqn);
    out.say(old == nullptr, "added target {}", target.iqn);
    if (old != nullptr) describe_target(*old, target, out);
  }
  out.say(before.discovery_chap != after.discovery_chap, "discovery_chap has changed, for new logins");
  return std::move(out.all);
}

}  // namespace splaygate::reload
