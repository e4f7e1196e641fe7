#pragma once

#include "base/log.h"
#include "chain/routing/host.h"
#include "gateway/io/local_state_file.h"

namespace splaygate::peer {

// A node's chain::State as JSON, in a file that is replaced whole. docs/coherence.md has the format.
class NodeStateFile {
 public:
  static constexpr int kVersion = 1;

  // Makes the folder, or throws.
  NodeStateFile(io::Loop& loop, Log& log, const std::string& folder, const chain::Name& node);

  // Empty if there is no file. Throws if it is damaged, or from a later release.
  chain::State load() const;
  Task<bool> save(const chain::State& state);

 private:
  io::LocalStateFile file_;
};

}  // namespace splaygate::peer
