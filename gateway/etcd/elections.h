#pragma once

#include "chain/routing/election_store.h"
#include "gateway/etcd/leased_keys.h"
#include "gateway/etcd/topology_edits.h"

namespace splaygate::etcd {

// The election store, in etcd. docs/internals/state-files.md has the keys and their formats.
class Elections final : public chain::ElectionStore {
 public:
  // `lease` is the chain's.
  Elections(Scheduler& scheduler, Client& client, chain::Name node, Duration lease);

  Task<Result<View>> look(chain::Name volume, Time deadline) override;
  Task<Result<bool>> replace(chain::Name volume, chain::LeaderRecord leader, Time deadline) override;
  void stand(const chain::Name& volume, const std::string& obstacle) override;
  void withdraw(const chain::Name& volume) override;

  // The nodes that the leader records and candidacies of all volumes name.
  Task<Result<RoleHolders>> holders(Time deadline);
  // A node outside the topology would be a home that no other reaches. So its candidacies have that as their
  // obstacle, and it replaces no leader record.
  void set_excluded(bool excluded);

  // Ends all candidacies for good.
  Task<> stop() { return candidacies_.stop(); }

 private:
  Client& client_;
  const chain::Name node_;
  bool excluded_ = false;
  std::map<chain::Name, std::string> obstacles_;  // by volume, as given to stand()
  LeasedKeys candidacies_;
};

}  // namespace splaygate::etcd
