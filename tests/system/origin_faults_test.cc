#include <iscsi/iscsi.h>

#include "base/record.h"
#include "tests/system/checked_load.h"
#include "tests/system/faulty_origin.h"
#include "tests/system/fixture.h"
#include "tools/rig/raw_initiator.h"
#include "tools/rig/tgt.h"

namespace splaygate::test {
namespace {

using Operation = FaultyOrigin::Operation;

class OriginFaults : public testing::Test {
 protected:
  void fail_with(Operation which, Status status) {
    origin.set_faults([=](Operation operation) { return operation == which ? status : Status::kOk; });
  }

  FaultyOrigin origin{4 * kMiB};
  TestGateway gateway{rig::Gateway::one_volume(origin.lun().url(), kMiB, "prefetch: off")};
  Initiator initiator{gateway.lun()};
};

TEST(OriginOutage, OfFiveSecondsUnderLoadCausesNoErrorWhileHitsAndPingsGoOn) {
  rig::Tgt tgt({});
  const TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), 32 * kMiB));
  History history(8 * kMiB, 512);
  // The longest hit is more than a session may have unsent.
  const Extent cached{12 * kMiB, 4 * kMiB};
  Initiator reader(gateway.lun());
  reader.write(cached.offset, filled(cached.length, 7), true);
  rig::RawInitiator pinger(gateway.lun());
  pinger.log_in();
  CheckedLoad load(history, std::vector(4, gateway.lun()),
                   {.depth = 64, .longest_bytes = kMiB, .long_percent = 30});
  load.run(300);

  tgt.kill();
  Data data;
  load.run_until([&, until = rig::now() + 5s] {
    data.clear();
    EXPECT_EQ(reader.try_read(cached, data), "good");
    pinger.queue(pinger.request(iscsi::Opcode::kNopOut, true));
    pinger.expect(iscsi::Opcode::kNopIn);
    return rig::now() > until;
  });
  EXPECT_TRUE(same(data, filled(cached.length, 7)));
  tgt.start();
  load.run(300);
  load.drain();
  expect_settled(history, tgt.file(), gateway.lun());
}

TEST_F(OriginFaults, EveryWriteBeforeAGoodFlushOutlastsOriginsThatForget) {
  History history(4 * kMiB, 512);
  CheckedLoad load(history, std::vector(2, gateway.lun()), {});
  size_t forgotten = 0;
  for (int round = 0; round < 3; ++round) {
    load.run(400);
    // The last time, nothing is in flight that would write the same sectors again.
    if (round == 2) load.drain();
    forgotten += origin.cut_power();
    origin.start();
  }
  EXPECT_EQ(initiator.flush(), "good");
  origin.cut_power();
  EXPECT_GT(forgotten, 0U);
  EXPECT_TRUE(history.check_read(history.begin_read(), 0, origin.medium()));
}

TEST_F(OriginFaults, ItsErrorsReachTheInitiatorAsWhatTheyAreAndLeaveNothingCached) {
  for (const auto& [status, seen] : {std::pair{Status::kMediumError, "sense 03/0c00"},
                                     {Status::kNoSpace, "sense 07/2707"},
                                     {Status::kWriteProtected, "sense 07/2700"},
                                     {Status::kOriginBusy, "status 08"}}) {
    fail_with(Operation::kWrite, status);
    EXPECT_EQ(initiator.try_write(0, filled(4096, 1)), seen);
    EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 0));
  }
  fail_with(Operation::kRead, Status::kMediumError);
  Data data;
  EXPECT_EQ(initiator.try_read({kMiB, 4096}, data), "sense 03/1100");
  fail_with(Operation::kVerify, Status::kMediumError);
  EXPECT_EQ(initiator.run("2f 00 00000000 00 0008 00"), "sense 03/1100");
}

TEST_F(OriginFaults, AMomentOfBusyIsRiddenOut) {
  origin.set_faults([left = 5](Operation) mutable { return left-- > 0 ? Status::kOriginBusy : Status::kOk; });
  EXPECT_EQ(initiator.try_write(0, filled(4096, 1)), "good");
}

TEST_F(OriginFaults, AFlushThatKeepsFailingIsReportedAndItsWritesAreNoLongerServed) {
  fail_with(Operation::kFlush, Status::kMediumError);
  initiator.write(0, filled(4096, 1));
  EXPECT_EQ(initiator.flush(), "sense 04/0c00");
  origin.cut_power();
  origin.set_faults({});
  origin.start();
  EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 0));
}

TEST_F(OriginFaults, WriteSameAndVerifyAreOffloadedIfItHasThemAndOtherwiseEmulated) {
  const std::string write_same = "93 00 0000000000000001 00001000 00 00";
  const std::string verify = "2f 00 00000000 00 1000 00";
  origin.set_faults([](Operation used) {
    return used == Operation::kWrite || used == Operation::kRead ? Status::kFailed : Status::kOk;
  });
  EXPECT_EQ(initiator.run(write_same, filled(512, 1)), "good");
  EXPECT_EQ(initiator.run(verify), "good");

  origin.set_faults([](Operation used) {
    return used == Operation::kFill || used == Operation::kVerify ? Status::kUnsupported : Status::kOk;
  });
  EXPECT_EQ(initiator.run(write_same, filled(512, 2)), "good");
  EXPECT_EQ(initiator.run(verify), "good");
  EXPECT_EQ(initiator.flush(), "good");
  EXPECT_TRUE(same(part_of(origin.medium(), {0, 2 * kMiB + 1024}),
                   joined(joined(filled(512, 0), filled(2 * kMiB, 2)), filled(512, 0))));
}

TEST_F(OriginFaults, ACompareAndWriteThatItForgetsIsSentAgainAsAWrite) {
  ASSERT_EQ(initiator.run("89 00 0000000000000000 00000001 00 00", joined(filled(512, 0), filled(512, 1))),
            "good");
  origin.cut_power();
  origin.start();
  EXPECT_EQ(initiator.flush(), "good");
  EXPECT_TRUE(same(part_of(origin.medium(), {0, 512}), filled(512, 1)));
}

TEST_F(OriginFaults, PreFetchWarmsTheCacheWithOrWithoutWaiting) {
  EXPECT_EQ(initiator.run("34 00 00000000 00 0100 00"), "good");
  EXPECT_EQ(initiator.run("34 02 00001000 00 0100 00"), "good");
  EXPECT_TRUE(rig::eventually([&] { return gateway.stat("origin/reads/bytes") == 256 * kKiB; }));
  fail_with(Operation::kRead, Status::kFailed);
  EXPECT_EQ(initiator.read({0, 128 * kKiB}), initiator.read({2 * kMiB, 128 * kKiB}));
}

TEST(OriginFence, IsFoundByTryingAndShownInTheStatus) {
  const rig::Tgt plain({});
  const rig::Tgt with_chap({.chap_user = "branch", .chap_secret = "right-secret-123"});
  const TestGateway weak(rig::Gateway::one_volume(plain.lun().url(), kMiB));
  const TestGateway strong(rig::Gateway::one_volume(with_chap.lun().url(), kMiB,
                                                    "origin_chap: {user: branch, secret: right-secret-123}"));
  EXPECT_TRUE(rig::eventually([&] { return weak.query("status", "/volumes/0/fence") == "none"; }));
  EXPECT_TRUE(contains(weak.ctl({"status"}).output, "only a wait guards against late writes"));
  EXPECT_TRUE(rig::eventually([&] { return strong.query("status", "/volumes/0/fence") == "login"; }));
  EXPECT_EQ(occurrences(strong.log(), "is online"), 1U);
}

TEST(OriginOutage, LeavesMemoryForTheVolumesOfOtherOrigins) {
  rig::Tgt dead({.bytes = kGiB});
  const rig::Scratch scratch;
  TestGateway gateway(
      fmt::format("cache: {{memory: 1MiB}}\nvolumes: [{{name: a, origin: '{}'}}, {{name: b, origin: {}}}]\n"
                  "targets: [{{iqn: '{}', luns: {{0: a, 1: b}}}}]\n",
                  dead.lun().url(), scratch.sparse_file("b", 8 * kMiB), rig::Gateway::kTarget));
  dead.kill();
  std::list<rig::RawInitiator> waiting;
  for (uint64_t session = 0; session < 12; ++session) {
    rig::RawInitiator& one = waiting.emplace_back(gateway.lun());
    one.log_in();
    for (uint64_t i = 0; i < 32; ++i)
      one.queue(one.command(rig::transfer_cdb(scsi::Opcode::kRead16, (session * 32 + i) * 2048, 2048), kMiB));
    one.queue(one.request(iscsi::Opcode::kNopOut, true));
    one.expect(iscsi::Opcode::kNopIn);
  }
  Initiator other(gateway.lun(1));
  other.write(0, filled(4 * kMiB, 1));
  EXPECT_TRUE(same(other.read({0, 4 * kMiB}), filled(4 * kMiB, 1)));
  EXPECT_EQ(gateway.stat("served/errors"), 0U) << "it had to wait for the others to time out";
}

}  // namespace
}  // namespace splaygate::test
