#pragma once

#include <variant>

#include "base/block/device.h"
#include "gateway/layout/protocol.h"

namespace splaygate::layout {

// The first stands for kReady.
using Answer = std::variant<std::monostate, Failure, blockcache::Layout::Hints,
                            std::vector<blockcache::Layout::Region>, blockcache::Layout::Listing>;

// What a helper has sent for a call of the kind `asked`, cut to whole sectors of `disk` and to the protocol's
// limits, and hints to `max_bytes`. Nothing if it is no answer to such a call.
std::optional<Answer> check_answer(protocol::Kind asked, protocol::Kind kind, Bytes body,
                                   const DiskInfo& disk, uint64_t max_bytes);

}  // namespace splaygate::layout
