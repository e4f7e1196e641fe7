#pragma once

#include "base/result.h"
#include "chain/protocol/messages.h"

namespace splaygate::peer {

using chain::kNewestVersion;
using chain::kOldestVersion;

inline constexpr size_t kMaxGreetingBytes = 1024;

// The first frame each way on each connection. Its layout is the same in every version.
struct Greeting {
  static Result<Greeting> decode(Bytes bytes);
  SliceList encode() const;
  // Of one that was received: the version that both ends speak.
  uint16_t common_version() const { return std::min(newest_version, kNewestVersion); }

  uint16_t oldest_version = kOldestVersion;
  uint16_t newest_version = kNewestVersion;
  chain::Lane lane{};
  uint64_t incarnation = 0;
  uint64_t link = 0;  // the dialler's number for the three connections that belong together
  chain::Name from{};
  chain::Name to{};
  std::string refusal{};  // in an answer: why the link is turned away
};

}  // namespace splaygate::peer
