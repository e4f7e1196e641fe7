#pragma once

#include "base/result.h"
#include "chain/protocol/message_table.h"

namespace splaygate::chain {

inline constexpr size_t kMaxMessageBytes = kMaxTransferBytes + 64 * kKiB;
// A fragment may hold a whole message.
inline constexpr size_t kMaxFrameBytes = kMaxMessageBytes + 64;

// Disk data is shared with the message, not copied.
// `disk_runs` gets the places of that data. A Data does not say where it is from: that is `disk_offset`.
SliceList encode(const Envelope& envelope, std::vector<DiskRun>* disk_runs = nullptr,
                 uint64_t disk_offset = 0);
SliceList encode(const Chunk& chunk);

// Checks every length, range and enumeration. Data in the result refers to `bytes`.
Result<Envelope> decode(const Slice& bytes, Features features = kAllFeatures);
Result<Chunk> decode_chunk(const Slice& bytes);

}  // namespace splaygate::chain
