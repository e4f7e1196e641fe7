#pragma once

#include "base/log.h"
#include "chain/host.h"
#include "gateway/io/file_document.h"

namespace splaygate::peer {

// A node's chain::State as JSON, in a file that is replaced whole. docs/coherence.md has the format.
class StateFile {
 public:
  static constexpr int kVersion = 1;

  // Makes the folder, or throws.
  StateFile(io::Loop& loop, Log& log, const std::string& folder, const chain::Name& node);

  // Empty if there is no file. Throws if it is damaged, or from a later release.
  chain::State load() const;
  Task<bool> save(const chain::State& state);

 private:
  io::FileDocument file_;
};

}  // namespace splaygate::peer
