#pragma once

#include <map>
#include <set>

#include "gateway/etcd/client.h"

namespace splaygate::etcd {

// Keys that etcd holds for as long as this process lives and reaches it. They share one lease, which is kept
// alive, and replaced when it is lost. Without keys there is no lease and no traffic.
class LeasedKeys : Immovable {
 public:
  LeasedKeys(Scheduler& scheduler, Client& client, std::chrono::seconds lease_time)
      : scheduler_(scheduler), client_(client), lease_time_(lease_time), changed_(scheduler) {}

  void put(const std::string& key, const std::string& value);
  void erase(const std::string& key);
  // Takes what a read has found under `key`, or null, and puts it right if somebody else has changed it.
  void compare(const std::string& key, const Client::Entry* found);

  // Revokes the lease, if etcd answers within a second.
  Task<> stop();

 private:
  void note_change(const std::string& key);
  Task<> keep();
  Task<bool> take_step();
  Task<bool> send_changes(Time deadline);
  Task<> revoke();

  Scheduler& scheduler_;
  Client& client_;
  const std::chrono::seconds lease_time_;
  std::map<std::string, std::string> wanted_;
  std::set<std::string> unsent_;
  std::optional<Client::Lease> lease_;
  Time next_renewal_{};
  Signal changed_;
  std::optional<Gate> keeper_{std::in_place, scheduler_};  // empty once it has stopped
};

}  // namespace splaygate::etcd
