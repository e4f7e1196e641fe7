#pragma once

#include "base/result.h"
#include "chain/protocol/messages.h"

namespace splaygate::peer {

using chain::kNewestVersion;
using chain::kOldestVersion;

inline constexpr size_t kMaxGreetingBytes = 1024;

// The first frame each way on each connection. A later version only adds to its end.
struct Greeting {
  static Result<Greeting> decode(Bytes bytes);
  SliceList encode() const;
  // Of one that was received: what both ends can do.
  chain::Features common_features() const {
    return (features | chain::features_of_version(newest_version)) & chain::kAllFeatures;
  }

  uint16_t oldest_version = kOldestVersion;
  uint16_t newest_version = kNewestVersion;
  chain::Lane lane{};
  uint64_t incarnation = 0;
  uint64_t link = 0;  // the dialler's number for the three connections that belong together
  chain::Name from{};
  chain::Name to{};
  std::string refusal{};  // in an answer: why the link is turned away
  chain::Features features = chain::kAllFeatures;
};

}  // namespace splaygate::peer
