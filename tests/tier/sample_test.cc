#include <isa-l/igzip_lib.h>

#include <fstream>
#include <sstream>

#include "tests/tier/rig.h"

namespace splaygate::test {
namespace {

std::string stored_sample(const std::string& name) {
  std::ostringstream text;
  text << std::ifstream(SPLAYGATE_SOURCE_DIR "/tests/samples/" + name, std::ios::binary).rdbuf();
  return text.str();
}

void gunzip(std::string packed, MutableBytes into) {
  const auto state = std::make_unique<inflate_state>();
  isal_inflate_init(state.get());
  state->crc_flag = ISAL_GZIP;
  state->next_in = reinterpret_cast<uint8_t*>(packed.data());
  state->avail_in = static_cast<uint32_t>(packed.size());
  state->next_out = into.data();
  state->avail_out = static_cast<uint32_t>(into.size());
  ASSERT_EQ(isal_inflate(state.get()), ISAL_DECOMP_OK);
  ASSERT_EQ(state->total_out, into.size());
}

// The sample is a killed tier. It was given blocks at 0, 1 MiB and 2 MiB of "guarded", and two of "marked".
// Then the second of "marked" was dropped, and last of all "guarded" was changed at 1 MiB.
TEST(TierFormat, TheStoredSampleOfVersion1IsRestored) {
  Remains remains(2 * kMiB);
  gunzip(stored_sample("tier-v1.gz"), remains.medium);
  remains.document = stored_sample("tier-v1-generation.txt");
  TierRig rig(std::move(remains));
  rig.started();

  EXPECT_EQ(rig.guarded().find(kWholeVolume), (Extent{0, 16 * kKiB}));
  EXPECT_EQ(rig.guarded().find(kWholeVolume.from(kMiB)), (Extent{2 * kMiB + 512, 5 * kKiB}));
  EXPECT_EQ(rig.served(rig.guarded()), 21 * kKiB);
  EXPECT_EQ(rig.served(rig.marked()), 1536);
  EXPECT_EQ(rig.marked().restored_validity(), TierRig::token_after(0));
}

// The sample is a stopped tier in which an owner has pinned "marked": 8 KiB at 0, 4 KiB at 2 MiB that are
// doubted, and a hole of 64 MiB at 8 MiB.
TEST(TierFormat, TheStoredSampleOfVersion2IsRestored) {
  Remains remains(8 * kMiB, 96 * kMiB);
  gunzip(stored_sample("tier-v2.gz"), remains.medium);
  remains.document = stored_sample("tier-v2-generation.txt");
  TierRig rig(std::move(remains));
  const auto doubts = std::make_shared<RangeSet>();
  blockcache::DiskCache& restored = rig.started().marked();
  restored.share_doubts(doubts);
  EXPECT_TRUE(restored.is_pinned());
  EXPECT_EQ(restored.restored_validity(), blockcache::ValidityToken::caught_up_to(7, 9, 11));
  EXPECT_EQ(restored.find_hole(kWholeVolume), (Extent{8 * kMiB, 64 * kMiB}));
  EXPECT_EQ(std::vector<Extent>(doubts->runs().begin(), doubts->runs().end()),
            (std::vector<Extent>{{2 * kMiB, kMiB}}));
  for (const Extent range : {Extent{0, 8 * kKiB}, Extent{2 * kMiB, 4 * kKiB}}) {
    SliceList out;
    EXPECT_TRUE(rig.await(restored.read(range, out)));
    EXPECT_TRUE(same(data_of(out), rig.state.marked.acknowledged.contents(range)));
  }
}

}  // namespace
}  // namespace splaygate::test
