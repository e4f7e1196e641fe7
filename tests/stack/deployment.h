#pragma once

#include "tests/stack/durability_model.h"
#include "tests/stack/simulated_gateway.h"

namespace splaygate::test {

// The machines, volumes and configuration files of one seed: a lone gateway, or a chain.
class Deployment {
 public:
  static constexpr uint64_t kVolumeBytes = 512 * kKiB;
  static constexpr Duration kLease = std::chrono::milliseconds(400);

  struct SharedVolume {
    config::VolumeSettings settings;
    std::vector<chain::Name> exporters{};
    DurabilityModel model{kVolumeBytes};
    bool origin_is_faulty = false;  // it may refuse a write, or has reported a loss
    // Who has answered initiators in the latest generation of its owner that has.
    std::pair<uint64_t, chain::Name> newest_server{};
  };

  // With `has_mirrors` the last two nodes are an office, and each volume has one as its owner and one as its
  // mirror.
  // With `is_managed` disks are replaced and keys changed, and most chains check identities.
  Deployment(uint64_t seed, bool has_mirrors, bool is_managed);

  bool is_chain() const { return setup.options.topology.nodes.size() > 1; }
  // Its modes differ from one start to the next, and now and then it lacks its disk tier.
  config::Settings settings_of(const chain::Name& node);
  // With other places for its media, which may have been in use before.
  config::Settings with_other_media(const chain::Name& node);
  void note_media(const config::Settings& in_force);
  bool may_write_back(const chain::Name& node, const SharedVolume& volume) const;
  std::vector<OriginDisk*> parts_of(const SharedVolume& volume);

  World::Setup setup;
  std::deque<SharedVolume> volumes;
  SimulatedGateway::Origins origins;
  std::map<chain::Name, MachineStorage> machines;

 private:
  void add_office();
  void add_volume();
  config::Encryption next_keys(const chain::Name& node);

  Random random_;
  bool has_mirrors_;
  bool is_managed_;
  bool has_pins_ = false;
  std::map<chain::Name, std::string> tier_paths_;
  std::map<chain::Name, std::string> journal_paths_;
  std::map<chain::Name, std::vector<std::string>> keys_;  // the newest first
  std::set<chain::Name> with_tier_;
  std::set<chain::Name> with_journal_;
};

}  // namespace splaygate::test
