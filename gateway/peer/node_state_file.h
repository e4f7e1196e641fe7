#pragma once

#include "base/log.h"
#include "base/state_file.h"
#include "chain/routing/host.h"

namespace splaygate::peer {

// A node's chain::State as JSON, in a file that is replaced whole. docs/internals/coherence.md has the
// format.
class NodeStateFile {
 public:
  static constexpr int kVersion = 1;

  static std::string path_in(const std::string& folder, const chain::Name& node);
  explicit NodeStateFile(std::unique_ptr<StateFile> file) : file_(std::move(file)) {}

  // Empty if there is no file. Throws if it is damaged, or from a later release.
  chain::State load() const;
  Task<bool> save(const chain::State& state);

 private:
  std::unique_ptr<StateFile> file_;
};

}  // namespace splaygate::peer
