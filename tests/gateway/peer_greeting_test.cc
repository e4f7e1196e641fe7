#include <gtest/gtest.h>

#include "base/text.h"
#include "gateway/peer/greeting.h"
#include "tests/support/hex.h"
#include "tests/support/text.h"

namespace splaygate::peer {
namespace {

chain::Features agreed_with(const Greeting& theirs, size_t bytes_left_off = 0) {
  const Slice bytes = flatten(theirs.encode());
  return Greeting::decode(bytes.bytes().first(bytes.size() - bytes_left_off))->common_features();
}

TEST(PeerGreeting, HasTheseBytes) {
  const Greeting greeting{.lane = chain::Lane::kDemand, .incarnation = 5, .link = 6, .from = "a", .to = "b"};
  EXPECT_EQ(hex(flatten(greeting.encode()).bytes()),
            test::squeezed("0001 0004 01 0000000000000005 0000000000000006 6100 6200 00 0000000000000fff"));
}

TEST(PeerGreeting, ALinkHasWhatBothEndsCanDo) {
  EXPECT_EQ(agreed_with({}), chain::kAllFeatures);
  EXPECT_EQ(agreed_with({.newest_version = 9, .features = UINT64_MAX}), chain::kAllFeatures);
  EXPECT_EQ(agreed_with({.newest_version = 1}, 8), 0U);
  EXPECT_EQ(agreed_with({.newest_version = 2}, 8), chain::kRichCommands);
  EXPECT_EQ(agreed_with({.newest_version = 3}, 8), chain::kRichCommands | chain::kRoleTransfers);
}

}  // namespace
}  // namespace splaygate::peer
