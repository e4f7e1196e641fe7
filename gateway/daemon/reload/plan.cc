#include "gateway/daemon/reload/plan.h"

#include <fmt/core.h>

#include "gateway/config/chain.h"
#include "gateway/config/fields.h"
#include "gateway/config/load.h"
#include "gateway/config/origins.h"
#include "gateway/config/volumes.h"
#include "gateway/peer/cluster_map.h"

namespace splaygate::reload {
namespace {

using config::Settings;
using config::VolumeSettings;

// Puts keys back to what is in force, and notes which.
struct Keeper {
  template <class T>
  void unless(bool can_change, const std::string& key, T& wanted, const T& in_force) {
    if (can_change) return;
    wanted = in_force;
    keys.push_back(key);
  }
  template <class T>
  void always(const std::string& key, T& wanted, const T& in_force) {
    unless(wanted == in_force, key, wanted, in_force);
  }

  template <class T>
  void by_table(const config::Keys<T>& table, const std::string& prefix, T& wanted, const T& in_force) {
    for (const config::Key<T>& key : table) {
      if (key.reload != config::Reload::kAtRestart ||
          key.show(wanted, settings) == key.show(in_force, settings))
        continue;
      key.copy(wanted, in_force);
      keys.push_back(prefix + std::string(key.name));
    }
  }

  const Settings& settings;
  std::vector<std::string>& keys;
};

// The kernel lets nothing listen beside a wildcard on its port, and the old one closes only once the new one
// works.
bool can_replace(const std::vector<io::Address>& open, const std::vector<io::Address>& wanted) {
  for (const io::Address& old : open) {
    if (std::count(wanted.begin(), wanted.end(), old) > 0) continue;
    for (const io::Address& address : wanted) {
      if (address.port() == old.port() && address.family() == old.family() &&
          (address.is_wildcard() || old.is_wildcard()))
        return false;
    }
  }
  return true;
}

void keep_etcd_keys(const std::optional<etcd::Options>& old, std::optional<etcd::Options>& next,
                    Keeper& keep) {
  keep.unless(next.has_value() == old.has_value(), "chain.etcd", next, old);
  if (!old) return;
  keep.always("chain.etcd", next->urls, old->urls);
  keep.always("chain.etcd_tls", next->tls, old->tls);
  keep.always("chain.etcd_auth", next->login, old->login);
  keep.always("chain.etcd_prefix", next->prefix, old->prefix);
}

// The keys after the first count only at a start.
bool have_same_key(const config::Encryption& a, const config::Encryption& b) {
  if (a.secrets.empty() || b.secrets.empty()) return a.secrets == b.secrets && a.files == b.files;
  return a.secrets.front() == b.secrets.front();
}

void keep_node_keys(const Settings& old, Settings& next, Keeper& keep) {
  if (!next.chain) {
    for (VolumeSettings& volume : next.volumes) {
      volume.home = old.node;
      volume.homes = {old.node};
      if (!volume.owner.empty()) volume.owner = old.node;
    }
  }
  keep.by_table(config::node_keys(), "", next, old);
  keep.unless(old.targets.empty() || can_replace(old.listen, next.listen), "listen", next.listen, old.listen);
  keep.by_table(config::cache_keys(), "cache.", next, old);
  keep.unless(have_same_key(old.encryption, next.encryption), "cache.encryption_key_file", next.encryption,
              old.encryption);
  keep.unless(next.chain.has_value() == old.chain.has_value(), "chain", next.chain, old.chain);
  if (!old.chain) return;
  keep_etcd_keys(old.chain->etcd, next.chain->etcd, keep);
  // The file leaves this node to an etcd that only a restart brings in.
  if (!old.chain->etcd && !next.chain->addresses.contains(old.node)) {
    keep.unless(false, "chain.nodes", next.chain->addresses, old.chain->addresses);
    next.chain->options.topology = old.chain->options.topology;
    next.chain->options.links = old.chain->options.links;
    next.chain->links = old.chain->links;
  }
  keep.by_table(config::chain_keys(), "chain.", *next.chain, *old.chain);
  keep.unless(can_replace({old.chain->listen}, {next.chain->listen}), "chain.listen", next.chain->listen,
              old.chain->listen);
}

std::string key_of(const VolumeSettings& volume, std::string_view name) {
  return fmt::format("volumes.{}.{}", volume.name, name);
}

// At a listed home.
void keep_origin(const VolumeSettings& old, VolumeSettings& next, Keeper& keep) {
  const bool same = have_same_origin(old, next);
  keep.unless(same, key_of(old, "origin"), next.origin, old.origin);
  // It is the other disk that may be written.
  keep.unless(same || next.read_only || !old.read_only, key_of(old, "read_only"), next.read_only,
              old.read_only);
  for (size_t i = 0; i < old.origin.size(); ++i) {
    const std::string part = old.origin.size() > 1 ? fmt::format("origin[{}].", i) : "";
    if (auto* file = std::get_if<config::FileLocation>(&next.origin[i].location))
      keep.always(key_of(old, part + "sector_size"), file->sector_bytes, old.origin[i].file()->sector_bytes);
    keep.always(key_of(old, part + "size"), next.origin[i].bytes, old.origin[i].bytes);
  }
}

void keep_volume_keys(const std::string& node, const VolumeSettings& old, VolumeSettings& next,
                      Keeper& keep) {
  if (old.may_be_home(node)) {
    if (!next.may_be_home(node)) {
      next.origin = old.origin;
      next.origin_fault.clear();
    }
    keep_origin(old, next, keep);
  }
  keep.by_table(config::volume_keys(), key_of(old, ""), next, old);
}

bool would_open_one_disk(const std::string& node, const VolumeSettings& a, const VolumeSettings& b) {
  return a.may_be_home(node) && b.may_be_home(node) && share_a_disk(a, b);
}

// The file was checked with the keys that were put back.
std::optional<std::string> fault_in(const VolumeSettings& volume, const Settings& settings) {
  std::vector<std::string> roles = volume.homes;
  // An owner that is lost or stolen has to be shut out of a chain before its volume is moved.
  if (!settings.chain) roles.push_back(volume.owner);
  roles.push_back(volume.mirror);
  for (const std::string& node : roles) {
    const bool known = settings.chain ? settings.chain->etcd || settings.chain->addresses.contains(node)
                                      : node == settings.node;
    if (!node.empty() && !known)
      return fmt::format("volume {} would depend on node {}, which this one would not know", volume.name,
                         node);
  }
  if (!volume.owner.empty() && !volume.may_own(settings.node) && settings.exports(volume.name))
    return fmt::format("volume {} would be exported although node {} is its owner", volume.name,
                       volume.owner);
  if (!volume.mirror.empty() && (volume.owner.empty() || volume.mirror == volume.owner ||
                                 (volume.may_own(settings.node) && !settings.journal)))
    return fmt::format(
        "volume {} would have a mirror without another node as its owner, or without a journal", volume.name);
  for (const VolumeSettings& other : settings.volumes) {
    if (&other != &volume && !volume.read_only && would_open_one_disk(settings.node, volume, other))
      return fmt::format("volume {} would write to the origin of volume {}", volume.name, other.name);
  }
  return std::nullopt;
}

std::optional<std::string> fault_in(const Settings& settings, bool listens_as_in_file) {
  for (const VolumeSettings& volume : settings.volumes) {
    if (std::optional<std::string> fault = fault_in(volume, settings)) return fault;
  }
  const io::Address* exposed = listens_as_in_file ? nullptr : config::first_exposed(settings.listen);
  for (const config::TargetSettings& target : settings.targets) {
    if (exposed != nullptr && target.chap.empty() && target.access.networks.empty() &&
        target.access.initiators.empty())
      return fmt::format("target {} would be open to all on {}", target.iqn, exposed->text());
  }
  if (settings.chain && settings.chain->credentials.empty() && !settings.chain->listen.is_loopback())
    return fmt::format("other nodes would be let in on {} without a key", settings.chain->listen.text());
  if (settings.chain && settings.chain->credentials.empty() &&
      !peer::are_on_loopback(settings.chain->addresses))
    return "links off loopback would have no key";
  return std::nullopt;
}

std::optional<Failure> check_origin_is_free(const VolumeSettings& added, const Settings& in_force,
                                            const Settings& next) {
  for (const VolumeSettings& running : in_force.volumes) {
    const VolumeSettings* staying = next.find_volume(running.name);
    const bool only_read = added.read_only && running.read_only && (staying == nullptr || staying->read_only);
    if (only_read || !would_open_one_disk(next.node, added, running)) continue;
    return Failure{fmt::format(
        "volume {}: its origin is in use by volume {}; remove that in one reload, and add this in the next",
        added.name, running.name)};
  }
  return std::nullopt;
}

}  // namespace

Result<Plan> plan(const Settings& in_force, Settings file, bool is_tied_to_journal) {
  if (file.chain && file.node != in_force.node)
    return Failure{"'node' needs a restart, and in a chain the rest of the file depends on it"};
  const std::vector<io::Address> listen_in_file = file.listen;
  Plan made{std::move(file), {}};
  Settings& next = made.settings;
  Keeper keep{in_force, made.needs_restart};
  keep_node_keys(in_force, next, keep);
  if (is_tied_to_journal) keep.always("cache.journal", next.journal, in_force.journal);
  if (next.chain && !next.chain->identity_fault.empty() &&
      next.chain->credentials.identity != in_force.chain->credentials.identity)
    return Failure{next.chain->identity_fault};
  for (VolumeSettings& volume : next.volumes) {
    const VolumeSettings* running = in_force.find_volume(volume.name);
    if (running != nullptr) keep_volume_keys(in_force.node, *running, volume, keep);
    const bool can_write_back = next.journal && (!next.chain || volume.may_own(next.node));
    keep.unless(volume.mode != blockcache::WriteMode::kWriteBack || can_write_back,
                fmt::format("volumes.{}.mode", volume.name), volume.mode,
                running != nullptr ? running->mode : blockcache::WriteMode::kWriteThrough);
  }
  for (const VolumeSettings& volume : next.volumes) {
    if (in_force.find_volume(volume.name) != nullptr) continue;
    if (std::optional<Failure> refusal = check_origin_is_free(volume, in_force, next)) return *refusal;
  }
  const std::optional<std::string> fault = fault_in(next, next.listen == listen_in_file);
  if (!fault) return made;
  std::string keys;
  for (const std::string& key : made.needs_restart) keys += (keys.empty() ? "" : ", ") + key;
  return Failure{
      fmt::format("only a restart can change {}, and until then {}; restart splaygate", keys, *fault)};
}

Settings with_run_time_changes(Settings file, const Settings& last_file, const Settings& in_force) {
  if (file.memory_bytes == last_file.memory_bytes) file.memory_bytes = in_force.memory_bytes;
  if (file.policy == last_file.policy) file.policy = in_force.policy;
  for (VolumeSettings& volume : file.volumes) {
    const VolumeSettings* before = last_file.find_volume(volume.name);
    if (before == nullptr || before->mode != volume.mode) continue;
    const blockcache::WriteMode mode = in_force.find_volume(volume.name)->mode;
    if (mode != blockcache::WriteMode::kWriteBack || file.journal) volume.mode = mode;
  }
  return file;
}

}  // namespace splaygate::reload
