#include "tests/gateway/scsi_fixture.h"

namespace splaygate::test {
namespace {

TEST_F(ScsiDisk, EveryFormOfReadReturnsWhatEveryFormOfWriteWrote) {
  uint8_t value = 0;
  for (const char* write : {"0a 000102 01 00", "2a 00 00000102 00 0001 00", "aa 00 00000102 00000001 00 00",
                            "8a 00 0000000000000102 00000001 00 00"}) {
    EXPECT_EQ(run(write, filled(512, ++value)), "");
    EXPECT_EQ(origin.changes.back().extent, (Extent{uint64_t{0x102} * 512, 512}));
    for (const char* read : {"08 000102 01 00", "28 00 00000102 00 0001 00", "a8 00 00000102 00000001 00 00",
                             "88 00 0000000000000102 00000001 00 00"}) {
      EXPECT_EQ(run(read), hex(filled(512, value)));
    }
  }
  EXPECT_EQ(run("08 000000 00 00").size(), 2U * 256 * 512);
}

TEST_F(ScsiDisk, FuaAndFlushesReachTheDevice) {
  run("2a 08 00000000 00 0001 00", filled(512, 1));
  run("2a 00 00000000 00 0001 00", filled(512, 1));
  EXPECT_TRUE(origin.changes.front().fua);
  EXPECT_FALSE(origin.changes.back().fua);
  for (const char* cdb :
       {"35 00 00000000 00 0000 00", "91 02 0000000000000000 00000000 00 00", "28 08 00000000 00 0001 00"})
    run(cdb);
  EXPECT_EQ(origin.flushes, 3);
}

TEST_F(ScsiDisk, WhatIsNotValidGetsTheRightSense) {
  EXPECT_EQ(run("c0 00 00000000"), "sense 05/2000");
  EXPECT_EQ(run("9e 1f 0000000000000000 00000020 00 00"), "sense 05/2400");
  EXPECT_EQ(run("28 00 000007ff 00 0002 00"), "sense 05/2100");
  EXPECT_EQ(run("88 00 ffffffffffffffff 00000002 00 00"), "sense 05/2100");
  EXPECT_EQ(run("28 20 00000000 00 0001 00"), "sense 05/2400");
  EXPECT_EQ(run("00 00 000000 04"), "sense 05/2400");
  EXPECT_EQ(run("12 00 80 00ff 00"), "sense 05/2400");
  EXPECT_EQ(run("12 01 77 00ff 00"), "sense 05/2400");
  EXPECT_EQ(run("1a 00 c8 00 ff 00"), "sense 05/3900");
  EXPECT_EQ(run("2a 00 00000000 00 0001 00"), "sense 05/0e03");
  EXPECT_TRUE(origin.reads.empty() && origin.changes.empty());
}

TEST_F(ScsiDisk, TheDevicesFailuresArriveAsWhatTheyAre) {
  for (const auto& [status, sense] : {std::pair{Status::kMediumError, "sense 03/0c00"},
                                      {Status::kNoSpace, "sense 07/2707"},
                                      {Status::kWriteProtected, "sense 07/2700"},
                                      {Status::kOriginBusy, "status 08"},
                                      {Status::kUnreachable, "sense 0b/0800"}}) {
    origin.outcome = [failure = status](Extent) { return failure; };
    EXPECT_EQ(run("2a 00 00000000 00 0001 00", filled(512, 1)), sense);
  }
  origin.outcome = [](Extent) { return Status::kMediumError; };
  EXPECT_EQ(run("28 00 00000000 00 0001 00"), "sense 03/1100");
}

TEST_F(ScsiDisk, LostWritesFailTheWritersNextFlushWhoeverFlushesFirst) {
  const std::string flush = "35 00 00000000 00 0000 00";
  run("2a 00 00000000 00 0001 00", filled(512, 1));
  scsi::Nexus other(scheduler, luns, client_named("other"));
  origin.outcome = [](Extent) { return Status::kWritesLost; };
  run_on(other, 1, flush);
  origin.outcome = [](Extent) { return Status::kOk; };
  scsi::Nexus after_a_new_login(scheduler, luns, client_named("main"));
  EXPECT_EQ(run_on(after_a_new_login, 1, flush), "sense 04/0c00");
  EXPECT_EQ(run_on(after_a_new_login, 1, flush), "");
}

TEST_F(ScsiDisk, AnUnmappedLunZeroAnswersInquiryAndReportLuns) {
  EXPECT_EQ(run_on(nexus, 0, "12 00 00 0001 00"), "7f");
  EXPECT_EQ(run_on(nexus, 0, "a0 00 00 000000 00000100 00 00"),
            squeezed("00000010 00000000 0001000000000000 412c000000000000"));
  EXPECT_EQ(run_on(nexus, 0, "00 00 000000 00"), "sense 05/2500");
  EXPECT_EQ(run_on(nexus, 300, "00 00 000000 00"), "");
}

TEST_F(ScsiDisk, ADiskAboveTwoTebibytesSendsTheInitiatorToTheLongForms) {
  origin.info.bytes = 3 * kTiB;
  EXPECT_EQ(run("00 00 000000 00"), "sense 06/2a09");
  EXPECT_EQ(run("25 00 00000000 0000 00 00"), squeezed("ffffffff 00000200"));
  EXPECT_EQ(run("9e 10 0000000000000000 00000010 00 00"), squeezed("000000017fffffff 00000200 0000 c000"));
  EXPECT_EQ(run("88 00 0000000000000000 00002001 00 00"), "sense 05/2400");
}

TEST_F(ScsiDisk, ModeSenseReportsAWriteCacheAndFuaAndIsCutToLength) {
  EXPECT_EQ(run("1a 08 08 00 07 00"), squeezed("17 00 10 00 08 12 04"));
  EXPECT_EQ(run("1a 08 48 00 07 00"), squeezed("17 00 10 00 08 12 00"));
  EXPECT_EQ(run("5a 10 08 00 000000 0018 00"),
            squeezed("002a 00 10 01 00 0010 0000000000000800 00000000 00000200"));
  origin.info.read_only = true;
  run("00 00 000000 00");
  EXPECT_EQ(run("1a 08 08 00 04 00"), squeezed("17 00 90 00"));
  EXPECT_EQ(run("2a 00 00000000 00 0001 00", filled(512, 1)), "sense 07/2700");
}

// Initiators store this, so it must hold in every release.
TEST_F(ScsiDisk, TheIdentityIsAFixedFunctionOfTheNameAndTheOriginsIdentity) {
  EXPECT_EQ(run("12 01 83 0010 00"), squeezed("00 83 0038 01 03 00 08 3cb29b66345f71cb"));
  const std::string before = run("12 01 80 00ff 00");
  origin.info.identity[0] = 2;
  EXPECT_NE(run("12 01 80 00ff 00"), before);
}

TEST_F(ScsiDisk, UnmapChecksEveryDescriptorBeforeItDiscardsAny) {
  const std::string cdb = "42 00 00000000 00 0028 00";
  const std::string list = "0026 0020 00000000  0000000000000001 00000002 00000000  00000000000007ff ";
  EXPECT_EQ(run(cdb, from_hex(list + "00000002 00000000")), "sense 05/2100");
  EXPECT_EQ(run(cdb, from_hex("0026")), "sense 05/1a00");
  EXPECT_TRUE(origin.changes.empty());
  EXPECT_EQ(run(cdb, from_hex(list + "00000001 00000000")), "");
  ASSERT_EQ(origin.changes.size(), 2U);
  EXPECT_EQ(origin.changes[0].kind, WriteOp::Kind::kDiscard);
  EXPECT_EQ(origin.changes[0].extent, (Extent{512, 1024}));
}

TEST_F(ScsiDisk, AUnitAttentionIsReportedOnceAndInquiryPassesIt) {
  unit.reset();
  EXPECT_EQ(run("12 00 00 0001 00"), "00");
  EXPECT_EQ(run("03 01 0000 04 00"), squeezed("72 06 2903"));
  EXPECT_EQ(run("00 00 000000 00"), "");
  origin.ready = false;
  EXPECT_EQ(run("00 00 000000 00"), "sense 02/0401");
}

}  // namespace
}  // namespace splaygate::test
