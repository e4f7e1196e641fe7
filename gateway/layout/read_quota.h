#pragma once

#include "base/traffic/token_bucket.h"
#include "gateway/layout/limits.h"
#include "gateway/layout/protocol.h"

namespace splaygate::layout {

// Bounds the load that one helper puts on the origin.
class ReadQuota {
 public:
  explicit ReadQuota(const Limits& limits) : limits_(limits), allowance_(limits.read_allowance) {}

  // For something that gives the helper a reason to read.
  void grant(uint64_t bytes) { allowance_ = std::min(allowance_ + bytes, limits_.read_allowance); }

  // When the read may start, unless a call waits for it. Never, if the allowance is used up.
  Time charge(uint64_t bytes, Time now) {
    bytes = std::max(bytes, kLeastCharge);
    if (bytes > allowance_) return kNever;
    allowance_ -= bytes;
    const auto rate = static_cast<double>(limits_.read_rate);
    // Reads that did not wait leave no more debt than one that did.
    const Time start = std::clamp(free_at_, now - traffic::time_to_send(limits_.read_burst, rate),
                                  now + traffic::time_to_send(protocol::kMaxReadBytes, rate));
    free_at_ = start + traffic::time_to_send(bytes, rate);
    return start;
  }

 private:
  // A shorter read costs the origin as much.
  static constexpr uint64_t kLeastCharge = 16 * kKiB;

  Limits limits_;
  uint64_t allowance_;
  Time free_at_ = Time::min();
};

}  // namespace splaygate::layout
