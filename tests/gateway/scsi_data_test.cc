#include "tests/gateway/scsi_fixture.h"
#include "tests/support/random.h"

namespace splaygate::test {
namespace {

std::string cdb16(const std::string& start, Extent range) {
  return fmt::format("{} {:016x} {:08x} 00 00", start, range.offset / 512, range.length / 512);
}

class ScsiData : public ScsiDisk {
 protected:
  std::string own_designator() { return run("12 01 83 0010 00").substr(8); }

  static Data copy_list(const std::string& designator, Extent from, uint64_t to,
                        const std::string& header = "0118") {
    return from_hex(
        fmt::format("{} 0020 00000000 0000001c 00000000  e4 00 0000 {} {:024x} 00 000200"
                    "02 00 0018 0000 0000 0000 {:04x} {:016x} {:016x}",
                    header, designator, 0, from.length / 512, from.offset / 512, to / 512));
  }

  std::string copy(const Data& list) {
    return run(fmt::format("83 00 {:016x} {:08x} 00 00", 0, list.size()), list);
  }
};

TEST_F(ScsiData, EveryCommandThatChangesDataAgreesWithAModel) {
  Random random(1);
  Data model = origin.contents = random.bytes(kMiB);
  for (int step = 0; step < 300; ++step) {
    const uint64_t kind = random.below(7);
    const Extent range = random.extent(kMiB, kind == 4 ? 255 * 512 : 900 * kKiB);
    const Data before = data_of(part_of(model, range));
    Data after = random.bytes(range.length);
    const Data sector = kind == 1 ? filled(512, 0) : random.bytes(512);
    std::string outcome;
    if (kind <= 2) {
      outcome = run(cdb16(random.percent(50) ? "93 08" : "93 00", range), sector);
      for (uint64_t at = 0; at < range.length; at += 512) overwrite(after, at, sector);
    } else if (kind == 3) {
      outcome = run(cdb16("8b 00", range), after);
      std::transform(before.begin(), before.end(), after.begin(), after.begin(), std::bit_or());
    } else if (kind == 4) {
      outcome = run(cdb16("89 00", range), joined(before, after));
    } else if (kind == 5) {
      outcome = run(cdb16("8e 02", range), after);
    } else {
      const Extent from{random.below((kMiB - range.length) / 512 + 1) * 512, range.length};
      outcome = copy(copy_list(own_designator(), from, range.offset));
      after = data_of(part_of(model, from));
    }
    overwrite(model, range.offset, after);
    ASSERT_EQ(outcome, "") << "kind " << kind;
    ASSERT_TRUE(same(origin.contents, model)) << "kind " << kind << ", " << range;
    ASSERT_EQ(run(cdb16("8f 02", range), after), "");
  }
}

TEST_F(ScsiData, AMiscompareChangesNothingAndSaysWhereInEitherSenseFormat) {
  Data expected = filled(1024, 0);
  expected[700] = 1;
  EXPECT_EQ(run(cdb16("89 00", {0, 1024}), joined(expected, filled(1024, 9))), "sense 0e/1d00");
  EXPECT_EQ(last_sense, squeezed("f0 00 0e 000002bc 0a 00000000 1d00 00 000000"));
  EXPECT_TRUE(origin.changes.empty());

  ASSERT_EQ(run("15 10 0000 10 00", from_hex("00000000 0a0a 06 10 00 40 0000 ffff 0000")), "");
  EXPECT_EQ(run(cdb16("8f 02", {0, 1024}), expected), "sense 0e/1d00");
  EXPECT_EQ(last_sense, squeezed("72 0e 1d00 000000 0c  00 0a 80 00 00000000000002bc"));
}

TEST_F(ScsiData, VerifyCanCompareOneSectorWithEachAndOtherwiseAsksTheOrigin) {
  EXPECT_EQ(run(cdb16("8f 06", {0, kMiB}), filled(512, 0)), "");
  origin.contents.back() = 1;
  EXPECT_EQ(run(cdb16("8f 06", {0, kMiB}), filled(512, 0)), "sense 0e/1d00");
  origin.outcome = [](Extent) { return Status::kMediumError; };
  EXPECT_EQ(run_without_data("2f 00 00000000 00 0008 00"), "sense 03/1100");
}

TEST_F(ScsiData, OnlyZeroesAreUnmappedAndOnlyWithLeave) {
  run(cdb16("93 08", {0, 4096}), filled(512, 0));
  run(cdb16("93 00", {0, 4096}), filled(512, 0));
  run(cdb16("93 08", {0, 4096}), filled(512, 1));
  run_without_data(cdb16("93 09", {kMiB - 4096, 0}));
  std::vector<WriteOp::Kind> kinds;
  kinds.reserve(origin.changes.size());
  for (const WriteOp& change : origin.changes) kinds.push_back(change.kind);
  using enum WriteOp::Kind;
  EXPECT_EQ(kinds, (std::vector{kZero, kFill, kFill, kZero}));
  EXPECT_EQ(origin.changes.back().extent, (Extent{kMiB - 4096, 4096}));
}

TEST_F(ScsiData, OrWritesThatRaceLoseNoBit) {
  Random random(1);
  origin.delay = [&] { return Duration(random.below(1000)); };
  std::list<Running> commands;
  for (int bit = 0; bit < 8; ++bit)
    start(commands.emplace_back(scheduler), nexus, 1, cdb16("8b 00", {0, 512}),
          filled(512, static_cast<uint8_t>(1 << bit)));
  run_clock(scheduler);
  EXPECT_TRUE(same(part_of(origin.contents, {0, 512}), filled(512, 0xff)));
}

TEST_F(ScsiData, ACopyIsCheckedWholeBeforeItChangesAnything) {
  const std::string own = own_designator();
  EXPECT_EQ(copy(copy_list("01030008 3000000000000000", {0, 512}, 512)), "sense 0a/0804");
  EXPECT_EQ(copy(copy_list(own, {0, 1024}, kMiB - 512)), "sense 0a/0000");
  Data cut = copy_list(own, {0, 512}, 512);
  cut.pop_back();
  EXPECT_EQ(copy(cut), "sense 05/1a00");
  origin.info.read_only = true;
  run("00 00 000000 00");
  EXPECT_EQ(copy(copy_list(own, {0, 512}, 512)), "sense 07/2700");
  EXPECT_TRUE(origin.changes.empty());
}

TEST_F(ScsiData, ACopysOutcomeCanBeAskedFor) {
  const std::string ask = "84 00 07 00000000000000 00000020 00 00";
  EXPECT_EQ(run(ask), "sense 05/2400");
  EXPECT_EQ(copy(copy_list(own_designator(), {0, 4096}, 8192, "0700")), "");
  EXPECT_EQ(run(ask), squeezed("00000008 01 0001 00 00001000"));
}

TEST_F(ScsiData, AnAbortedCopyBeginsNoFurtherWrite) {
  const Data list = copy_list(own_designator(), {0, kMiB - 512}, 512);
  origin.delay = [] { return Duration(10); };
  Running copying(scheduler);
  start(copying, nexus, 1, fmt::format("83 00 {:016x} {:08x} 00 00", 0, list.size()), list);
  run_clock(scheduler, Time(Duration(25)));
  copying.progress.aborted = true;
  run_clock(scheduler);
  EXPECT_EQ(origin.changes.size(), 1U);
}

TEST_F(ScsiData, ModeSelectChangesOnlyWhatIsChangeableAndTellsTheOthers) {
  scsi::Nexus other(scheduler, luns, client_named("other"));
  const std::string select = "15 10 0000 10 00";
  EXPECT_EQ(run(select, from_hex("00000000 0a0a 02 00 00 40 0000 ffff 0000")), "sense 05/2600");
  EXPECT_EQ(run("15 10 0000 18 00", from_hex("00000000 0812 000000000000000000000000000000000000")),
            "sense 05/2600");
  EXPECT_EQ(run("15 10 0000 0c 00", from_hex("00000008 00000000 00001000")), "sense 05/2600");
  EXPECT_EQ(run("15 11 0000 04 00", filled(4, 0)), "sense 05/2400");
  EXPECT_EQ(run_on(other, 1, "00 00 000000 00"), "");

  EXPECT_EQ(run(select, from_hex("00000000 0a0a 02 10 08 40 0000 ffff 0000")), "");
  EXPECT_EQ(origin.flushes, 1);
  EXPECT_EQ(run_on(other, 1, "00 00 000000 00"), "sense 06/2a01");
  EXPECT_EQ(run_on(other, 1, "2a 00 00000000 00 0001 00", filled(512, 1)), "sense 07/2702");
  unit.reset();
  run("00 00 000000 00");
  EXPECT_EQ(run("2a 00 00000000 00 0001 00", filled(512, 1)), "");
}

TEST_F(ScsiData, AReadOnlyLunCanNeitherWriteNorKeepOthersFromWriting) {
  scsi::Nexus viewer(scheduler, {{0, {&unit, true}}}, client_named("viewer"));
  EXPECT_EQ(run_on(viewer, 0, "1a 08 08 00 04 00"), squeezed("17 00 90 00"));
  EXPECT_EQ(run_on(viewer, 0, "28 00 00000000 00 0001 00"), hex(filled(512, 0)));
  EXPECT_EQ(run_on(viewer, 0, "2a 00 00000000 00 0001 00", filled(512, 1)), "sense 07/2700");
  EXPECT_EQ(run_on(viewer, 0, "16 00 000000 00"), "sense 07/2700");
  EXPECT_EQ(run_on(viewer, 0, "5f 06 00 0000 00000018 00", filled(24, 1)), "sense 07/2700");
  const Data list = copy_list(own_designator(), {0, 512}, 512);
  EXPECT_EQ(run_on(viewer, 0, "83 00 0000000000000000 0000004c 00 00", list), "sense 07/2700");
  EXPECT_TRUE(origin.changes.empty());
}

TEST_F(ScsiData, TheListedCommandsAreExactlyThoseThatAreNotRefusedAsUnknown) {
  for (const bool rich : {true, false}) {
    origin.info.can_discard = exclusive = rich;
    const Data list = from_hex(run("a3 0c 00 00 0000 00001000 00 00"));
    std::set<int> listed;
    for (size_t at = 4; at < list.size(); at += 8) {
      listed.insert(list[at]);
      EXPECT_EQ(list[at + 7], scsi::cdb_length(scsi::Cdb(Data{list[at]}))) << int{list[at]};
    }
    EXPECT_EQ(listed.contains(0x42) && listed.contains(0x5f), rich);
    for (int opcode = 0; opcode < 256; ++opcode)
      EXPECT_EQ(run(fmt::format("{:02x}", opcode)) != "sense 05/2000", listed.contains(opcode)) << opcode;
  }
}

TEST_F(ScsiData, AChangeOfDiskOrOfWriteProtectionIsAnnounced) {
  const std::string ready = "00 00 000000 00";
  origin.info.read_only = true;
  EXPECT_EQ(run(ready), "sense 06/2a01");
  origin.info.identity[0] = 7;
  EXPECT_EQ(run(ready), "sense 06/2800");
  EXPECT_EQ(run(ready), "sense 06/3f03");
  EXPECT_EQ(run(ready), "");
}

TEST_F(ScsiData, StoppingFlushesAndLeavesTheDiskToTheOthers) {
  EXPECT_EQ(run("1b 00 0000 00 00"), "");
  EXPECT_EQ(origin.flushes, 1);
  EXPECT_EQ(run("00 00 000000 00"), "");
  EXPECT_EQ(run("1b 00 0000 02 00"), "sense 05/2400");
}

}  // namespace
}  // namespace splaygate::test
