#pragma once

#include <map>
#include <memory>
#include <optional>

#include "base/state_file.h"
#include "base/task.h"
#include "base/traffic/limits.h"
#include "base/workers.h"
#include "blockcache/store/disk_cache.h"
#include "chain/routing/election_store.h"

namespace splaygate::chain {

struct StoredVolume {
  friend bool operator==(const StoredVolume&, const StoredVolume&) = default;

  Roles roles;
  std::optional<DiskInfo> disk{};
  std::optional<SharedLogin> login{};  // while the election store decides whether this node is the home
  uint64_t disowned = 0;               // the owner's generation that this node has given up
  // At the home: the last of its generations with a write, and the node that alone has written since it got
  // `write_token`. That is 0 while several write.
  uint64_t written_in = 0;
  Name sole_writer{};
  uint64_t write_token = 0;
  uint64_t change_log =
      0;  // at the home: the series of the stored log that has seen every change, if one has
};

// What a node remembers across restarts.
struct State {
  friend bool operator==(const State&, const State&) = default;

  Duration lease{};              // the longest that it may have granted
  std::vector<Name> neighbours;  // those that it may have granted one to
  std::map<Name, StoredVolume> volumes;
};

// All that a node needs from outside: the gateway, or a simulation.
class Host {
 public:
  // One attempt at a link, which it hands to Node::attach(). Yields why it failed, or nothing.
  virtual Task<std::string> dial(Name peer) = 0;
  // The volume's part of the disk tier, or null. At its home, every change has to pass the tier's guard.
  virtual blockcache::DiskCache* disk_cache_for(const Name& /*volume*/, bool /*is_home*/) { return nullptr; }
  // Nothing uses the volume's disk cache any more, and what it holds must never come back.
  virtual void release_disk_cache(const Name& /*volume*/) {}
  // For the volume's home. Null if it has no place for one.
  virtual std::unique_ptr<StateFile> change_log_file(const Name& /*volume*/) { return nullptr; }

  // Without any, all is computed in place.
  virtual Workers* workers() { return nullptr; }
  virtual traffic::LocalTime local_time() const { return {}; }
  // Null if there is none.
  virtual ElectionStore* election_store() { return nullptr; }

  // Yields whether the state is durable. It is called for one state at a time.
  virtual Task<bool> save(State state) = 0;

 protected:
  ~Host() = default;
};

// What tells one run of a node from all others.
struct Incarnation {
  uint64_t id = 0;  // random, and not 0
  uint64_t calendar_ms = 0;
};

}  // namespace splaygate::chain
