#pragma once

#include <algorithm>
#include <bit>

#include "base/extent.h"
#include "base/time.h"

// docs/reference/limits.md states these.
namespace splaygate::iscsi {

inline constexpr size_t kMaxConnections = 1024;
inline constexpr uint32_t kCommandWindow = 128;
// Every session's window while the memory for waiting commands runs short.
inline constexpr uint32_t kNarrowWindow = 4;
// Immediate commands and task management requests lie outside the window.
inline constexpr uint32_t kMaxImmediateRequests = 16;

inline constexpr uint32_t kMaxSegmentBytes = 256 * kKiB;
inline constexpr uint32_t kMaxBurstBytes = kMiB;
inline constexpr uint32_t kMaxFirstBurstBytes = 64 * kKiB;
inline constexpr uint32_t kLoginSegmentBytes = 8 * kKiB;
inline constexpr size_t kMaxTextBytes = 16 * kKiB;  // the keys of one login or text request
inline constexpr int kMaxLoginPdus = 64;
inline constexpr size_t kMaxNameBytes = 223;

// For the data of commands that run; for commands that wait for that, with their first bursts; and for what
// stalled initiators have left unread.
inline constexpr uint64_t kTransferMemoryBytes = 14 * kMiB;
inline constexpr uint64_t kWaitingMemoryBytes = 13 * kMiB;
inline constexpr uint64_t kStalledMemoryBytes = 6 * kMiB;
// A crowd's own buffers and records, with their first bursts, come out of the first of those, up to a point.
inline constexpr size_t kUnchargedConnections = 16;
inline constexpr uint64_t kConnectionBytes = 64 * kKiB;
inline constexpr uint64_t kMaxCrowdBytes = 9 * kMiB;
// Once the first is taken, as by commands that wait for a link: for reads, and as much for writes, that need
// no other machine.
inline constexpr uint64_t kLocalTransferMemoryBytes = 2 * kMiB;
// For the temporary files of writes whose data comes slowly. Each counts as at least a MiB.
inline constexpr uint64_t kParkingBytes = 2 * kGiB;
inline constexpr uint64_t kLeastParkedBytes = kMiB;
// What a command takes besides its data.
inline constexpr uint64_t kWaitingCommandBytes = 1536;
inline constexpr uint64_t kRunningCommandBytes = 3 * kKiB;
// A session can run a command with this much data even when others have taken all.
inline constexpr uint64_t kAssuredTransferBytes = 8 * kKiB;

inline constexpr Duration kLoginTime = std::chrono::seconds(15);
// How long input, pings included, may be left unread while a command waits for memory.
inline constexpr Duration kMaxInputPause = std::chrono::seconds(2);
// How long an initiator may owe data, or leave ours unread: before its memory is taken back, if others wait
// for it and in any case; before it is disconnected, if that could not be done and in any case.
inline constexpr Duration kPatienceUnderPressure = std::chrono::milliseconds(50);
inline constexpr Duration kPatience = std::chrono::seconds(1);
inline constexpr Duration kCostlyStallTime = std::chrono::seconds(3);
inline constexpr Duration kStallTime = std::chrono::seconds(30);
// How long a transfer that does move may keep its memory while others wait.
inline constexpr Duration kSlowTransferTime = std::chrono::milliseconds(400);

// What one session may have, so that all together fit the memory.
struct Share {
  static Share among(size_t connections) {
    const uint64_t crowd = std::bit_ceil(std::max<uint64_t>(connections, 1));
    const auto part = [crowd](uint64_t whole, uint64_t least, uint64_t most) {
      return static_cast<uint32_t>(std::clamp(whole / crowd, least, most));
    };
    return {part(8192, 32, kCommandWindow), part(kMiB, 4 * kKiB, kMaxFirstBurstBytes),
            part(8 * kMiB, 16 * kKiB, 2 * kMiB)};
  }

  uint32_t window;
  uint32_t first_burst_bytes;  // settled at its login
  uint32_t unsent_bytes;
};

}  // namespace splaygate::iscsi
