#include "chain/mirror/pair_state.h"

#include <gtest/gtest.h>

#include <fstream>
#include <sstream>

namespace splaygate::test {
namespace {

TEST(PairState, TheSampleIsReadAndWrittenAndNoPartOfItPassesForAState) {
  std::ostringstream file;
  file << std::ifstream(SPLAYGATE_SOURCE_DIR "/tests/samples/mirror-v1.state").rdbuf();
  std::string sample = file.str();
  const chain::PairState state{chain::PairState::Standing::kPaired, "west", 1'797'836'400'003, UINT64_MAX,
                               1'797'836'400'001};
  ASSERT_EQ(chain::encode_pair_state(state), sample);
  EXPECT_EQ(*chain::decode_pair_state(sample), state);
  for (size_t length = 1; length + 1 < sample.size(); ++length)
    EXPECT_FALSE(chain::decode_pair_state(sample.substr(0, length))) << length;
  sample[sample.find('1')] = '2';
  EXPECT_EQ(chain::decode_pair_state(sample).reason(), "it is from a later release of splaygate");
}

}  // namespace
}  // namespace splaygate::test
