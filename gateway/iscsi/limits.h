#pragma once

#include "base/extent.h"
#include "base/time.h"

namespace splaygate::iscsi {

inline constexpr size_t kMaxConnections = 1024;
inline constexpr uint32_t kCommandWindow = 128;
// The window of a session whose commands are waiting for memory.
inline constexpr uint32_t kNarrowWindow = 8;
// Immediate commands and task management requests lie outside the window.
inline constexpr uint32_t kMaxImmediateRequests = 16;

inline constexpr uint32_t kMaxSegmentBytes = 256 * kKiB;
inline constexpr uint32_t kMaxBurstBytes = kMiB;
inline constexpr uint32_t kMaxFirstBurstBytes = 64 * kKiB;
inline constexpr uint32_t kLoginSegmentBytes = 8 * kKiB;
inline constexpr size_t kMaxTextBytes = 16 * kKiB;  // the keys of one login or text request
inline constexpr int kMaxLoginPdus = 64;
inline constexpr size_t kMaxNameBytes = 223;

// For the data of all commands in flight, and for first bursts whose command waits for that.
inline constexpr uint64_t kTransferMemoryBytes = 16 * kMiB;
inline constexpr uint64_t kFirstBurstMemoryBytes = 16 * kMiB;

// A session that holds none gets this much even when others have taken all.
inline constexpr uint64_t kAssuredTransferBytes = 8 * kKiB;

inline constexpr Duration kLoginTime = std::chrono::seconds(15);
// How long input, pings included, may be left unread while a write waits for memory.
inline constexpr Duration kMaxInputPause = std::chrono::seconds(2);
// How long an initiator may owe data, or leave ours unread.
inline constexpr Duration kStallTime = std::chrono::seconds(30);

}  // namespace splaygate::iscsi
