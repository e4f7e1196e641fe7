#include "tests/stack/deployment.h"

#include "tests/chain/random_chain.h"

namespace splaygate::test {

Deployment::Deployment(uint64_t seed, bool has_mirrors, bool is_managed)
    : random_(seed), has_mirrors_(has_mirrors), is_managed_(is_managed) {
  setup = random_chain(random_, kLease, 0);
  setup.with_disk_tier.clear();
  has_pins_ = random_.percent(35);
  if (random_.percent(25)) setup.options.topology = {{{"n0"}}, {}};
  if (has_mirrors) add_office();
  setup.options.checks_identity = is_managed && random_.percent(75);
  if (setup.options.checks_identity) setup.old_node.clear();
  for (const chain::Topology::Node& node : setup.options.topology.nodes) {
    if (random_.percent(is_chain() && !has_pins_ ? 35 : 70)) with_tier_.insert(node.name);
  }
  for (uint64_t count = random_.between(1, 3); count > 0; --count) add_volume();
}

void Deployment::add_office() {
  chain::Topology& topology = setup.options.topology;
  topology = {{{"n0"}}, {}};
  if (random_.percent(30)) topology = {{{"n0"}, {"n1"}}, {{"n1", "n0", 4}}};
  const chain::Name uplink = topology.nodes.back().name;
  const std::string site = random_.percent(25) ? "office" : "";
  for (const char* name : {"east", "west"}) {
    topology.nodes.push_back({name, site});
    topology.links.push_back({name, uplink, random_.between(4, 9)});
    with_journal_.insert(name);
  }
  topology.links.push_back({"west", "east", 1});
  setup.old_node.clear();
}

void Deployment::add_volume() {
  const auto& nodes = setup.options.topology.nodes;
  const auto any_node = [&] { return nodes[random_.below(nodes.size())].name; };
  SharedVolume& volume = volumes.emplace_back(SharedVolume{{fmt::format("v{}", volumes.size())}});
  config::VolumeSettings& settings = volume.settings;
  settings.home = random_.percent(70) ? "n0" : any_node();
  settings.homes = {settings.home};
  settings.origin_timeout = 6 * kLease;
  settings.destage = static_cast<journal::DestageOrder>(random_.below(2));

  volume.exporters = {random_.percent(60) ? nodes.back().name : any_node()};
  if (has_mirrors_) {
    settings.homes = {settings.home = "n0"};
    volume.exporters = {"east", "west"};
    const uint64_t owner = random_.below(2);
    settings.owner = volume.exporters[owner];
    settings.mirror = volume.exporters[1 - owner];
  } else if (!is_chain() || random_.percent(40)) {
    settings.owner = volume.exporters.front();
    if (random_.percent(75)) with_journal_.insert(settings.owner);
  } else if (random_.percent(65)) {
    for (const chain::Topology::Node& node : nodes) {
      if (node.name != volume.exporters.front() && random_.percent(50)) volume.exporters.push_back(node.name);
    }
  }

  if (setup.options.checks_identity && random_.percent(70)) settings.nodes = volume.exporters;

  const uint64_t parts = random_.percent(15) ? 2 : 1;
  for (uint64_t part = 0; part < parts; ++part) {
    const std::string path = fmt::format("{}-{}", settings.name, part);
    settings.origin.push_back({config::FileLocation{path}});
    OriginDisk& disk = origins.try_emplace(path, kVolumeBytes / parts, origins.size() + 1).first->second;
    disk.error_percent = random_.percent(15) ? 2 : 0;
    volume.origin_is_faulty |= disk.error_percent > 0;
  }
}

config::Settings Deployment::settings_of(const chain::Name& node) {
  config::Settings settings;
  settings.node = node;
  settings.listen = {*io::Address::numeric({"127.0.0.1", 3260})};
  settings.state_dir = "/nonexistent";
  settings.memory_bytes = setup.cache_bytes;
  if (with_tier_.contains(node) && random_.percent(92))
    settings.disk = {"tier" + tier_paths_[node], ((has_pins_ ? 5 : 2) + (is_managed_ ? 1 : 0)) * kMiB};
  if (with_journal_.contains(node))
    settings.journal = {"journal" + journal_paths_[node], (has_mirrors_ ? 8 : 2) * kMiB};
  if (is_managed_) settings.encryption = next_keys(node);
  if (is_chain()) settings.chain.emplace();
  config::TargetSettings& target = settings.targets.emplace_back();
  for (const SharedVolume& volume : volumes) {
    config::VolumeSettings& listed = settings.volumes.emplace_back(volume.settings);
    if (random_.percent(25)) listed.mode = static_cast<blockcache::WriteMode>(random_.between(1, 2));
    if (may_write_back(node, volume) && random_.percent(70)) listed.mode = blockcache::WriteMode::kWriteBack;
    listed.pinned = has_pins_ && settings.disk && listed.mode != blockcache::WriteMode::kPassThrough &&
                    random_.percent(80);
    if (std::ranges::count(volume.exporters, node) > 0)
      target.luns[static_cast<uint16_t>(settings.volumes.size())] = {listed.name};
  }
  return settings;
}

// An old key stays listed, since a start may be cut short before each medium has the new one.
config::Encryption Deployment::next_keys(const chain::Name& node) {
  std::vector<std::string>& keys = keys_[node];
  if (keys.size() < 2 && random_.percent(keys.empty() ? 30 : 15))
    keys.insert(keys.begin(), fmt::format("key {}", keys.size()));
  return {keys, keys, {}};
}

config::Settings Deployment::with_other_media(const chain::Name& node) {
  config::Settings settings;
  if (with_tier_.contains(node) && random_.percent(85)) {
    settings.disk = {"tier" + (random_.percent(70) ? std::to_string(random_.below(2)) : tier_paths_[node]),
                     (has_pins_ ? 6 : 3) * kMiB};
  }
  if (with_journal_.contains(node)) {
    settings.journal = {
        "journal" + (random_.percent(70) ? std::to_string(random_.below(2)) : journal_paths_[node]),
        (has_mirrors_ ? 8 : 2) * kMiB};
  }
  return settings;
}

void Deployment::note_media(const config::Settings& in_force) {
  if (in_force.disk) tier_paths_[in_force.node] = in_force.disk->path.substr(std::string_view("tier").size());
  if (in_force.journal)
    journal_paths_[in_force.node] = in_force.journal->path.substr(std::string_view("journal").size());
}

bool Deployment::may_write_back(const chain::Name& node, const SharedVolume& volume) const {
  return with_journal_.contains(node) && volume.settings.may_own(node);
}

std::vector<OriginDisk*> Deployment::parts_of(const SharedVolume& volume) {
  std::vector<OriginDisk*> parts;
  parts.reserve(volume.settings.origin.size());
  for (const config::OriginPart& part : volume.settings.origin)
    parts.push_back(&origins.at(part.file()->path));
  return parts;
}

}  // namespace splaygate::test
