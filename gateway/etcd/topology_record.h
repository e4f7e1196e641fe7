#pragma once

#include "base/gate.h"
#include "gateway/io/local_state_file.h"
#include "gateway/peer/cluster_map.h"

namespace splaygate::etcd {

// One state of a chain's topology, as etcd and each node keep it. docs/internals/state-files.md has the
// format.
struct TopologyRecord {
  // A failure goes on from "it", as in "is damaged".
  static Result<TopologyRecord> parse(const std::string& text);
  // Fails unless parse() would take it.
  Result<std::string> text() const;

  // Whether `other` is an earlier state of the same chain.
  bool follows(const TopologyRecord& other) const {
    return founded == other.founded && serial > other.serial;
  }

  uint64_t founded = 0;  // calendar time of the seeding, in milliseconds
  uint64_t serial = 1;   // one more with each change
  peer::ClusterMap cluster_map;
};

// The last record that a node had from etcd, in its state_dir.
class TopologyFile {
 public:
  TopologyFile(io::Loop& loop, Log& log, const std::string& folder, const chain::Name& node,
               std::string prefix);

  // For start-up: it blocks. Empty if there is none of this prefix, or, with a warning, none that can be
  // read.
  std::optional<TopologyRecord> load() const;
  // A failure is logged.
  void save_soon(const TopologyRecord& record);
  Task<> drained() { return gate_.drained(); }

 private:
  Task<> save();

  Log& log_;
  const std::string prefix_;
  io::LocalStateFile file_;
  std::optional<std::string> unsaved_;
  Gate gate_;
};

}  // namespace splaygate::etcd
