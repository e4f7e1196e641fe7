#pragma once

#include "base/result.h"
#include "chain/protocol/message_table.h"

namespace splaygate::chain {

inline constexpr size_t kMaxMessageBytes = kMaxTransferBytes + 64 * kKiB;

// Disk data is shared with the message, not copied.
SliceList encode(const Envelope& envelope);

// Checks every length, range and enumeration. Data in the result refers to `bytes`.
Result<Envelope> decode(const Slice& bytes, Features features = kAllFeatures);

}  // namespace splaygate::chain
