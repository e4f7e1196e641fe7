#pragma once

#include "base/gate.h"
#include "base/state_file.h"

namespace splaygate::tier {

// For a start without the tier: whatever any medium holds will not be restored. It must have yielded true
// before a volume is changed. It blocks to load the state file, and does nothing if that was never saved.
Task<bool> raise_generation(StateFile& file);

// The number that a medium must bear for its blocks to count. It is kept away from the medium, so that it
// can be raised when that is gone.
class Generation : Immovable {
 public:
  // Blocks to load the state file.
  Generation(Scheduler& scheduler, StateFile& file);

  // Empty if the state file is missing or damaged.
  std::optional<uint64_t> value() const { return value_; }
  // A medium of this generation with a lower one is an older copy.
  uint64_t revision() const { return revision_; }
  std::string location() const { return file_.location(); }

  // Moves to a number that no medium bears yet. Yields whether it is durable.
  Task<bool> renew(uint64_t nonce);

  // Notes, in the background, a revision that the medium durably has.
  void advance(uint64_t revision);

  // Disowns the medium, in the background. A call after a failure tries again.
  void raise();
  bool raised() const { return !binding_; }
  // Waits for a save in progress, but not for long.
  Task<> settled();
  bool idle() const { return gate_.empty(); }

 private:
  Task<> save_changes();

  StateFile& file_;
  std::optional<uint64_t> value_;
  uint64_t revision_ = 0;
  bool raising_ = false;
  bool unsaved_ = false;
  bool binding_ = false;  // a medium may match the state file
  Signal saved_;
  Gate gate_;
};

}  // namespace splaygate::tier
