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
  Deployment(uint64_t seed, bool has_mirrors);

  bool is_chain() const { return setup.options.topology.nodes.size() > 1; }
  // Its modes differ from one start to the next, and now and then it lacks its disk tier.
  config::Settings settings_of(const chain::Name& node);
  bool may_write_back(const chain::Name& node, const SharedVolume& volume) const;
  std::vector<OriginDisk*> parts_of(const SharedVolume& volume);

  World::Setup setup;
  std::deque<SharedVolume> volumes;
  SimulatedGateway::Origins origins;
  std::map<chain::Name, MachineStorage> machines;

 private:
  void add_office();
  void add_volume();

  Random random_;
  bool has_mirrors_;
  bool has_pins_ = false;
  std::set<chain::Name> with_tier_;
  std::set<chain::Name> with_journal_;
};

}  // namespace splaygate::test
