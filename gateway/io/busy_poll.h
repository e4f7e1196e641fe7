#pragma once

#include "base/time.h"

namespace splaygate::io {

// Says whether a wait should begin by watching for its end. Waking a processor takes longer than a hit does,
// but watching in vain takes that processor from others, perhaps from the one that is to answer.
class BusyPoll {
 public:
  static constexpr Duration kLimit = std::chrono::microseconds(50);
  static constexpr unsigned kFailuresInARow = 4;
  static constexpr unsigned kWaitsLeftOut = 60;

  // Call it once for each wait, and note() after each yes.
  bool is_worth_it() {
    if (resting_for_ == 0) return true;
    --resting_for_;
    return false;
  }

  void note(bool ended_in_time) {
    failures_ = ended_in_time ? 0 : failures_ + 1;
    if (failures_ < kFailuresInARow) return;
    failures_ = 0;
    resting_for_ = kWaitsLeftOut;
  }

 private:
  unsigned failures_ = 0;
  unsigned resting_for_ = 0;
};

}  // namespace splaygate::io
