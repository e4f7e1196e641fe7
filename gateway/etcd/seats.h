#pragma once

#include "chain/arbiter.h"
#include "gateway/etcd/leased_keys.h"

namespace splaygate::etcd {

// The arbiter of elections, in etcd. docs/etcd.md has the keys and their formats.
class Seats final : public chain::Arbiter {
 public:
  // `lease` is the chain's.
  Seats(Scheduler& scheduler, Client& client, chain::Name node, Duration lease);

  Task<Result<View>> look(chain::Name volume, Time deadline) override;
  Task<Result<bool>> replace(chain::Name volume, chain::Seat seat, Time deadline) override;
  void stand(const chain::Name& volume, const std::string& obstacle) override;
  void withdraw(const chain::Name& volume) override;

  // Ends all candidacies for good.
  Task<> stop() { return candidacies_.stop(); }

 private:
  Client& client_;
  const chain::Name node_;
  LeasedKeys candidacies_;
};

}  // namespace splaygate::etcd
