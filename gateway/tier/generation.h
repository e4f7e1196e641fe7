#pragma once

#include "base/document.h"
#include "base/gate.h"

namespace splaygate::tier {

// For a start without the tier: whatever any medium holds will not be restored. It must have yielded true
// before a volume is changed. It blocks to load the document, and does nothing if that was never saved.
Task<bool> raise_generation(Document& document);

// The number that a medium must bear for its blocks to count. It is kept away from the medium, so that it
// can be raised when that is gone.
class Generation : Immovable {
 public:
  // Blocks to load the document.
  Generation(Scheduler& scheduler, Document& document);

  // Empty if the document is missing or damaged.
  std::optional<uint64_t> value() const { return value_; }
  std::string location() const { return document_.location(); }

  // Moves to a number that no medium bears yet. Yields whether it is durable.
  Task<bool> renew(uint64_t nonce);

  // Disowns the medium, in the background. A call after a failure tries again.
  void raise();
  bool raised() const { return !binding_; }
  // Waits for a save in progress, but not for long.
  Task<> settled();
  bool idle() const { return gate_.empty(); }

 private:
  Task<> save_raised();

  Document& document_;
  std::optional<uint64_t> value_;
  bool binding_ = false;  // a medium may match the document
  Signal saved_;
  Gate gate_;
};

}  // namespace splaygate::tier
