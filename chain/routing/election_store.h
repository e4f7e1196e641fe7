#pragma once

#include <map>
#include <optional>

#include "base/result.h"
#include "base/task.h"
#include "chain/protocol/messages.h"

namespace splaygate::chain {

// How every home of a volume logs in at its origin, so that each one's login ends the session of the last.
struct SharedLogin {
  friend bool operator==(const SharedLogin&, const SharedLogin&) = default;

  std::string initiator;
  uint64_t session_id = 0;
};

// What the election store holds of a volume that has several possible homes.
struct LeaderRecord {
  friend bool operator==(const LeaderRecord&, const LeaderRecord&) = default;

  Roles roles;
  bool contested = true;  // another of the homes may take it over
  bool cleared = false;   // the earlier homes are fenced, and their leases are over
  Duration lease{};       // the longest that a home may have granted
  SharedLogin login{};
  uint64_t revision = 0;  // the election store's name for this content; 0 where there is none
};

// The consensus that homes are elected by: etcd, or a simulation of it. Safety rests on the leader records
// alone. Candidacies only say when it is time for another home.
class ElectionStore {
 public:
  struct View {
    std::optional<LeaderRecord> leader;
    // The possible homes that are alive, each with why it could not take over, or an empty text.
    std::map<Name, std::string> candidates;
  };

  // What was true at some instant during the call.
  virtual Task<Result<View>> look(Name volume, Time deadline) = 0;
  // Stores `leader record` if the present one has its revision, and yields whether it had. After a failure it
  // may still be stored, even later.
  virtual Task<Result<bool>> replace(Name volume, LeaderRecord leader, Time deadline) = 0;

  // This node is among the volume's candidates from soon after this call, until it withdraws, dies, or has
  // not reached the election store for a while. Cheap if nothing has changed.
  virtual void stand(const Name& volume, const std::string& obstacle) = 0;
  virtual void withdraw(const Name& volume) = 0;

 protected:
  ~ElectionStore() = default;
};

}  // namespace splaygate::chain
