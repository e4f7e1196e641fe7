#include <fstream>

#include "base/text.h"
#include "tests/support/hex.h"
#include "tests/system/checked_load.h"
#include "tests/system/mirror_fixture.h"

namespace splaygate::test {
namespace {

using LineState = rig::Relay::State;

// Past unit attentions, as an initiator goes.
std::string without_attentions(const std::function<std::string()>& command) {
  std::string outcome = command();
  while (outcome.starts_with("sense 06")) outcome = command();
  return outcome;
}

std::string readiness_of(Initiator& initiator) {
  return without_attentions([&] { return initiator.test_unit_ready(); });
}

bool becomes_active(const rig::Gateway& gateway) {
  Initiator initiator(gateway.lun());
  return rig::eventually([&] { return readiness_of(initiator) == "good"; });
}

bool status_comes_to_have(const rig::Gateway& gateway, const std::string& part) {
  return rig::eventually([&] { return contains(gateway.ctl({"status"}).output, part); });
}

// All of it, so that reads need no origin.
Data fill_the_volume(const MirroredOffice& office, const rig::Gateway& gateway, uint64_t seed) {
  Data data = Random(seed).bytes(office.tgt.options.bytes);
  EXPECT_TRUE(becomes_active(gateway));
  Initiator initiator(gateway.lun());
  EXPECT_EQ(readiness_of(initiator), "good");
  for (uint64_t at = 0; at < data.size(); at += kMiB) initiator.write(at, data_of(part_of(data, {at, kMiB})));
  EXPECT_EQ(initiator.flush(), "good");
  return data;
}

Data read_all(const MirroredOffice& office, const rig::Gateway& gateway) {
  EXPECT_TRUE(becomes_active(gateway));
  Initiator initiator(gateway.lun());
  EXPECT_EQ(readiness_of(initiator), "good");
  return initiator.read({0, office.tgt.options.bytes});
}

TEST(Mirror, WithTheLineCutNoWriteIsLostWithTheOwnerAndItsFiles) {
  MirroredOffice office;
  office.set_line(LineState::kCut);
  History history(office.tgt.options.bytes, 512);
  {
    const History::WriteId everything = history.begin_write({0, office.tgt.options.bytes});
    const Data data = history.contents(everything);
    Initiator initiator(office.east().lun());
    for (uint64_t at = 0; at < data.size(); at += kMiB)
      initiator.write(at, data_of(part_of(data, {at, kMiB})));
    history.end_write(everything);
  }
  CheckedLoad load(history, {office.east().lun()}, {.depth = 8, .long_percent = 0});
  load.run(400);
  load.outlast([&] { office.wipe("east"); });

  EXPECT_TRUE(refuses(office.west(), {"volume", "takeover", "disk"}, "use --force"));
  EXPECT_TRUE(contains(output_of(office.west(), {"volume", "takeover", "disk", "--force"}),
                       "Keep node east stopped"));
  EXPECT_TRUE(history.check_read(history.begin_read(), 0, read_all(office, office.west())));
  office.west().kill();
  office.west().start();
  CheckedLoad later(history, {office.west().lun()}, {.seed = 2, .depth = 8, .long_percent = 0});
  later.run(100);
  later.drain();

  office.set_line(LineState::kOpen);
  office.east().start();
  office.chain.await_health();
  output_of(office.west(), {"volume", "flush", "disk"});
  expect_settled(history, office.tgt.file(), office.west().lun());
  EXPECT_EQ(office.east().query("status", "/volumes/0/state"), "standby");
}

TEST(Mirror, ItTakesOverByItselfAndTheOwnerComesBackAsItsMirror) {
  MirroredOffice office;
  History history(office.tgt.options.bytes, 512);
  for (const auto& [owner, mirror] :
       {std::pair{&office.east(), &office.west()}, {&office.west(), &office.east()}}) {
    CheckedLoad load(history, {owner->lun()}, {.seed = owner->lun().port, .depth = 8});
    load.run(300);
    load.outlast([dying = owner] { dying->kill(); });
    ASSERT_TRUE(becomes_active(*mirror));
    EXPECT_TRUE(history.check_read(history.begin_read(), 0, read_all(office, *mirror)));
    owner->start();
    office.chain.await_health();
    EXPECT_EQ(owner->query("status", "/volumes/0/mirror/role"), "mirror");
  }
  output_of(office.west(), {"volume", "flush", "disk"});
  expect_settled(history, office.tgt.file(), office.east().lun());
}

TEST(Mirror, AnOwnerThatWasFrozenServesNothingOld) {
  MirroredOffice office;
  fill_the_volume(office, office.east(), 1);
  Initiator stale(office.east().lun());
  stale.read({0, 4096});
  office.east().process().signal(SIGSTOP);
  ASSERT_TRUE(becomes_active(office.west()));
  const Data newer = fill_the_volume(office, office.west(), 2);
  office.east().process().signal(SIGCONT);
  Data data;
  EXPECT_NE(stale.try_read({0, 4096}, data), "good");
  EXPECT_NE(stale.try_write(0, filled(4096, 1), true), "good");
  office.chain.await_health();
  EXPECT_EQ(readiness_of(stale), "sense 02/040b");
  EXPECT_TRUE(same(read_all(office, office.west()), newer));
}

TEST(Mirror, OneThatIsBehindRefusesToTakeOverAndSaysWhy) {
  MirroredOffice office;
  EXPECT_TRUE(refuses(office.west(), {"volume", "takeover", "disk", "--force"}, "its owner east is serving"));
  EXPECT_TRUE(
      refuses(office.east(), {"volume", "unmirror", "disk", "--force"}, "its mirror west is working"));
  office.west().kill();
  const Data data = fill_the_volume(office, office.east(), 1);
  EXPECT_TRUE(status_comes_to_have(office.east(), "it has no copy at its mirror west"));
  office.east().kill();
  office.west().start();
  EXPECT_TRUE(
      refuses(office.west(), {"volume", "takeover", "disk", "--force"}, "node east has gone on without it"));
  office.east().start();
  office.chain.await_health();
  EXPECT_TRUE(same(read_all(office, office.east()), data));
}

TEST(Mirror, OneThatRestartsWithAShorterLeaseKeepsItsEarlierPromise) {
  MirroredOffice office(MirroredOffice::mirrored(), true, "2min");
  office.east().process().signal(SIGSTOP);
  std::string settings = rig::read_text(office.west().config_file());
  settings.replace(settings.find("2min"), 4, "200ms");
  std::ofstream(office.west().config_file()) << settings;
  for (int restart = 0; restart < 2; ++restart) {
    office.west().kill();
    office.west().start();
    EXPECT_TRUE(
        refuses(office.west(), {"volume", "takeover", "disk", "--force"}, "its owner east is serving"));
  }
}

TEST(Mirror, ThePairWorksThroughAnOutageAndOnlyAnOperatorLetsOneGoOnAlone) {
  MirroredOffice office;
  office.set_line(LineState::kCut);
  const Data first = fill_the_volume(office, office.east(), 1);
  office.east().kill();
  office.west().kill();
  office.east().start();
  EXPECT_TRUE(status_comes_to_have(office.east(), "it waits for its mirror west"));
  office.west().start();
  EXPECT_TRUE(same(read_all(office, office.east()), first));

  office.wipe("west");
  EXPECT_TRUE(status_comes_to_have(office.east(), "volume unmirror disk --force"));
  output_of(office.east(), {"volume", "unmirror", "disk", "--force"});
  const Data second = fill_the_volume(office, office.east(), 2);
  office.west().start();
  EXPECT_TRUE(
      rig::eventually([&] { return office.west().query("status", "/volumes/0/mirror/current") == "true"; }));
  office.wipe("east");
  office.east().start();
  EXPECT_TRUE(status_comes_to_have(office.east(), "the mirror's copy is kept"));
  office.set_line(LineState::kOpen);
  office.chain.await_health();
  output_of(office.east(), {"volume", "flush", "disk"});
  EXPECT_TRUE(same(office.at_origin(), second));
}

TEST(Mirror, ItIsAddedAndRemovedByReloads) {
  MirroredOffice office(MirroredOffice::kUnmirrored, false);
  const auto reload = [&](const std::string& node) {
    const std::string answer = office.chain[node].reload(office.chain.settings_of(node, node));
    EXPECT_TRUE(contains(answer, R"("needs_restart":[])"));
  };
  office.set_line(LineState::kCut);
  const Data data = fill_the_volume(office, office.east(), 1);
  rig::Chain::Options& options = office.chain.options();
  options.nodes[2].volume_keys = options.volume_keys = MirroredOffice::mirrored();
  options.nodes[2].exports = true;
  for (const char* node : {"west", "east"}) reload(node);
  EXPECT_TRUE(
      rig::eventually([&] { return office.east().query("status", "/volumes/0/mirror/current") == "true"; }));
  EXPECT_EQ(office.west().query("status", "/volumes/0/mirror/copied_bytes"), std::to_string(data.size()));

  options.nodes[2].volume_keys = std::nullopt;
  options.nodes[2].exports = false;
  EXPECT_TRUE(
      contains(office.west().reload(office.chain.settings_of("west", "west")), "while it is mirrored"));
  options.volume_keys = MirroredOffice::kUnmirrored;
  reload("east");
  EXPECT_TRUE(rig::eventually([&] { return office.east().query("status", "/volumes/0/mirror") == "null"; }));
  reload("west");
  office.west().stop();
  EXPECT_TRUE(same(read_all(office, office.east()), data));
  office.west().start();
  office.set_line(LineState::kOpen);
}

TEST(Mirror, WhatTheOwnerGivesUpIsNotReplayedAndWhatItHandsOverIsKept) {
  MirroredOffice office;
  office.set_line(LineState::kCut);
  fill_the_volume(office, office.east(), 1);
  output_of(office.west(), {"volume", "discard-dirty", "disk", "--yes"});
  office.set_line(LineState::kOpen);
  office.chain.await_health();
  office.east().kill();
  ASSERT_TRUE(becomes_active(office.west()));
  EXPECT_TRUE(same(read_all(office, office.west()), Data(office.tgt.options.bytes)));

  office.east().start();
  office.chain.await_health();
  const Data data = fill_the_volume(office, office.west(), 2);
  output_of(office.chain["dc"], {"volume", "move-owner", "disk", "east"});
  office.chain.await_health();
  EXPECT_TRUE(same(read_all(office, office.east()), data));
  EXPECT_EQ(office.west().query("status", "/volumes/0/mode"), "write-back");
}

TEST(Mirror, ACopyThatWasLostAndGivenUpCannotTakeOver) {
  MirroredOffice office;
  office.set_line(LineState::kCut);
  const Data data = fill_the_volume(office, office.east(), 1);
  office.east().kill();
  office.west().kill();
  std::filesystem::remove(office.scratch.path("west"));
  office.set_line(LineState::kOpen);
  office.west().start();
  EXPECT_TRUE(refuses(office.west(), {"volume", "takeover", "disk"}, "missing or damaged"));
  output_of(office.west(), {"volume", "salvage", "disk", "--discard"});
  EXPECT_TRUE(refuses(office.west(), {"volume", "takeover", "disk", "--force"}, "this node is behind"));
  office.east().start();
  office.chain.await_health();
  EXPECT_TRUE(same(read_all(office, office.east()), data));
}

TEST(Mirror, AnOwnerThatHasForgottenThePairCannotMakeItDropItsCopy) {
  MirroredOffice office(MirroredOffice::mirrored(), false);
  office.set_line(LineState::kCut);
  const Data data = fill_the_volume(office, office.east(), 1);
  office.wipe("east");
  office.chain.options().volume_keys = MirroredOffice::kUnmirrored;
  office.east().configure(office.chain.settings_of("east", "east"));
  office.east().start();
  EXPECT_TRUE(
      rig::eventually([&] { return office.east().query("status", "/volumes/0/chain/generation") != "0"; }));
  office.chain.options().volume_keys = MirroredOffice::mirrored();
  office.east().reload(office.chain.settings_of("east", "east"));
  EXPECT_TRUE(status_comes_to_have(office.east(), "the mirror's copy is kept"));
  office.set_line(LineState::kOpen);
  EXPECT_TRUE(rig::eventually([&] { return office.at_origin() == data; }));
}

TEST(Mirror, ItsPortIsOnStandbyWithTheOwnersIdentity) {
  const MirroredOffice office;
  Initiator active(office.east().lun());
  Initiator standby(office.west().lun());
  const auto answer = [](Initiator& initiator, const std::string& cdb) {
    Data data;
    EXPECT_EQ(without_attentions([&] { return initiator.run(cdb, {}, &data); }), "good") << cdb;
    return hex(data);
  };
  for (const char* cdb : {"12 00 00 0060 00", "12 01 80 00ff 00", "25 00 00000000 0000 00 00"})
    EXPECT_EQ(answer(active, cdb), answer(standby, cdb));
  EXPECT_EQ(answer(standby, "12 00 00 0006 00").substr(10), "18");
  const std::string names = answer(active, "12 01 83 00ff 00");
  const size_t ports_at = names.size() - 32;
  EXPECT_EQ(names.substr(ports_at), squeezed("01140004 00000001 01150004 00000001"));
  EXPECT_EQ(answer(standby, "12 01 83 00ff 00"),
            names.substr(0, ports_at) + squeezed("01140004 00000101 01150004 00000002"));

  const std::string groups = squeezed("00850001 00000001 00000001  02850002 00000001 00000101");
  EXPECT_EQ(answer(active, "a3 0a 00000000 00001000 00 00"), "00000018" + groups);
  EXPECT_EQ(answer(standby, "a3 2a 00000000 00001000 00 00"), "0000001c10000000" + groups);
  Data data;
  EXPECT_EQ(standby.try_read({0, 512}, data), "sense 02/040b");
  EXPECT_EQ(standby.try_write(0, filled(512, 1)), "sense 02/040b");
  EXPECT_EQ(standby.flush(), "sense 02/040b");
}

TEST(Mirror, ReservationsAreTakenOnBothPathsAndOutlastATakeover) {
  const MirroredOffice office;
  const auto reserve_out = [](Initiator& initiator, const std::string& action_and_type,
                              const std::string& keys) {
    return without_attentions([&] {
      return initiator.run("5f" + action_and_type + "0000 00000018 00", from_hex(keys + "0000000000000000"));
    });
  };
  const std::string none = "0000000000000000";
  const std::string key = "00000000000000aa";
  Initiator first_path(office.east().lun());
  Initiator second_path(office.west().lun());
  Initiator stranger(office.west().lun());
  EXPECT_EQ(reserve_out(first_path, "00 00", none + key), "good");
  EXPECT_EQ(reserve_out(second_path, "00 00", none + key), "good");
  EXPECT_EQ(reserve_out(stranger, "01 05", key + none), "status 18");
  EXPECT_EQ(reserve_out(first_path, "01 05", key + none), "good");

  office.east().kill();
  ASSERT_TRUE(becomes_active(office.west()));
  EXPECT_EQ(without_attentions([&] { return stranger.try_write(0, filled(512, 1)); }), "status 18");
  EXPECT_EQ(without_attentions([&] { return second_path.try_write(0, filled(512, 2)); }), "good");
  EXPECT_EQ(office.west().query("status", "/volumes/0/reservations/type"), "5");
  office.east().start();
}

}  // namespace
}  // namespace splaygate::test
