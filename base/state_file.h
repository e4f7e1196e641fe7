#pragma once

#include <optional>
#include <string>

#include "base/immovable.h"
#include "base/task.h"

namespace splaygate {

// A small text that outlasts the process, and is replaced whole or not at all.
class StateFile : Immovable {
 public:
  virtual ~StateFile() = default;

  // For messages.
  virtual std::string location() const = 0;

  // For start-up: it blocks. Empty if nothing was ever saved. Throws std::runtime_error if it cannot tell.
  virtual std::optional<std::string> load() const = 0;

  // Yields whether `text` is durable. If not, a later load() gives either text. One call at a time.
  virtual Task<bool> save(std::string text) = 0;

  // The same for no text at all. It can succeed on a full disk.
  virtual Task<bool> erase() { return save({}); }
};

}  // namespace splaygate
