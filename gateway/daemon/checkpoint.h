#pragma once

#include "gateway/daemon/volume_set.h"

namespace splaygate {

// A checkpoint is a series of steps, which any node can take. Only the holds remember it in between.
struct CheckpointStep {
  enum class Kind : uint8_t {
    kBegin,    // marks the instant at the owners
    kDrain,    // until it is done
    kFreeze,   // stops the homes' changes
    kRenew,    // until it is done, and then for as long as the origins are to be still
    kRelease,  // done if they have been still throughout
  };

  uint64_t checkpoint = 0;  // not 0, and unlike any other
  Kind kind = Kind::kBegin;
  std::vector<std::string> volumes{};
};

struct CheckpointProgress {
  bool is_done = true;
  uint64_t dirty_bytes = 0;
  uint64_t destaged_bytes = 0;
  std::string problem{};  // that may be holding it up
};

// After a failure the checkpoint is void.
Task<Result<CheckpointProgress>> take_step(VolumeSet& volumes, CheckpointStep step);

}  // namespace splaygate
