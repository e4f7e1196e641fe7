// Planned and forced moves of a home or an owner, without etcd.

#include "tests/system/chain_fixture.h"
#include "tests/system/checked_load.h"

namespace splaygate::test {
namespace {

rig::Outcome move_role(const rig::Gateway& at, const std::string& role, const std::string& node,
                       bool force = false) {
  rig::Words words{"volume", "move-" + role, "disk", node};
  if (force) words.emplace_back("--force");
  return at.ctl(words);
}

testing::AssertionResult says(const rig::Outcome& outcome, int status, const std::string& part) {
  if (outcome.status == status && contains(outcome.output, part)) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "status " << outcome.status << ": " << outcome.output;
}

std::string tier_in(const rig::Scratch& scratch, const std::string& node) {
  return fmt::format("disk: {{path: {}, size: 64MiB}}", scratch.path(node));
}

TEST(MoveHome, GoesThereAndBackUnderLoadAndOutlastsRestarts) {
  const rig::Tgt tgt({});
  const rig::Scratch scratch;
  rig::Chain::Options options = two_branches(tgt);
  options.nodes[0].cache_keys = tier_in(scratch, "dc");
  options.nodes[2].cache_keys = tier_in(scratch, "east");
  options.memory_bytes = 2 * kMiB;
  TestChain chain(options);
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, {chain["west"].lun()}, {.depth = 8});
  const uint64_t some = kSanitized ? 100 : 600;
  {
    // The new home has initiators of its own, and the requester is neither of the two.
    CheckedLoad at_east(history, {chain["east"].lun()}, {.seed = 2, .depth = 8});
    for (const char* home : {"east", "dc", "east"}) {
      load.run(some);
      at_east.run(some);
      ASSERT_TRUE(
          says(move_role(chain["west"], "home", home), 0, fmt::format("its home is node {}, was", home)));
      EXPECT_EQ(chain[home].query("status", "/volumes/0/origin"), tgt.lun().url());
    }
    at_east.drain();
  }
  EXPECT_EQ(chain["dc"].query("status", "/volumes/0/origin"), "null");
  EXPECT_TRUE(says(move_role(chain["dc"], "home", "east"), 0, "already"));

  for (const char* node : {"dc", "east"}) {
    load.run(some);
    chain[node].kill();
    chain[node].start();
  }
  load.run(some);
  load.drain();
  chain.await_health();
  chain.options().volume_keys = "home: east";
  EXPECT_TRUE(contains(chain["east"].reload(chain.settings_of("east", "east")), "\"needs_restart\":[]"));

  // What the first home's tier had is long out of date.
  ASSERT_TRUE(says(move_role(chain["west"], "home", "dc"), 0, "was east"));
  chain["dc"].kill();
  chain["dc"].start();
  chain.await_health();
  for (const char* branch : {"east", "west"}) expect_settled(history, tgt.file(), chain[branch].lun());
}

TEST(MoveHome, IsRefusedWhereItCannotWorkAndForcedOnlyPastAHomeThatIsGone) {
  const rig::Tgt tgt({});
  const rig::Tgt other({.lun_parameters = "scsi_sn=another"});
  rig::Chain::Options options = two_branches(tgt);
  options.nodes[3].origin = other.lun().url();
  TestChain chain(options);
  Initiator west(chain["west"].lun());
  west.write(0, filled(4096, 1));
  EXPECT_TRUE(says(move_role(chain["east"], "home", "north"), 1, "there is no node 'north'"));
  EXPECT_TRUE(says(move_role(chain["east"], "home", "region"), 1, "its file does not list the volume"));
  EXPECT_TRUE(says(move_role(chain["east"], "home", "west"), 1, "another disk"));

  chain["dc"].kill();
  EXPECT_TRUE(
      rig::eventually([&] { return says(move_role(chain["west"], "home", "east"), 1, "use --force"); }));
  EXPECT_TRUE(says(move_role(chain["west"], "home", "west", true), 1, "another disk"));
  ASSERT_TRUE(says(move_role(chain["west"], "home", "east", true), 0, "its home is node east, was dc"));
  west.write(0, filled(512, 2));

  // Its file and its state both say that it is the home.
  chain["dc"].start();
  chain.await_health();
  EXPECT_TRUE(rig::eventually([&] { return chain["dc"].query("status", "/volumes/0/origin") == "null"; }));
  EXPECT_EQ(chain["dc"].query("status", "/volumes/0/chain/home"), "east");
  EXPECT_EQ(west.read({0, 512}), filled(512, 2));
}

// East owns the volume and writes back, over a link that keeps its journal from draining quickly.
struct TwoOwners {
  TwoOwners() : chain(options()) {}

  rig::Chain::Options options() const {
    rig::Chain::Options made{.origin = tgt.lun().url(),
                             .nodes = {{"dc"}, {"east", true}, {"west"}},
                             .links = {{"east", "dc", 40ms}, {"west", "dc"}},
                             .volume_keys = "home: dc, owner: east, mode: write-back",
                             .memory_bytes = 4 * kMiB};
    for (rig::Chain::Node& node : made.nodes) {
      if (node.name != "dc")
        node.cache_keys = fmt::format("journal: {{path: {}, size: 64MiB}}", scratch.path(node.name));
    }
    made.nodes[2].volume_keys = made.volume_keys;
    return made;
  }

  void let_west_export() {
    chain.options().nodes[2].exports = true;
    chain.options().nodes[2].volume_keys = "home: dc, owner: west, mode: write-back";
    EXPECT_TRUE(contains(chain["west"].reload(chain.settings_of("west", "west")), "\"needs_restart\":[]"));
    EXPECT_EQ(chain["west"].query("status", "/volumes/0/mode"), "write-back");
  }

  rig::Tgt tgt{{}};
  rig::Scratch scratch;
  TestChain chain;
};

TEST(MoveOwner, DrainsTheOldOwnersJournalAndShutsItOutForGood) {
  TwoOwners site;
  TestChain& chain = site.chain;
  const Data data = Random(1).bytes(8 * kMiB);
  {
    Initiator east(chain["east"].lun());
    for (uint64_t at = 0; at < data.size(); at += kMiB / 4)
      east.write(at, Data(data.begin() + static_cast<ptrdiff_t>(at),
                          data.begin() + static_cast<ptrdiff_t>(at + kMiB / 4)));
    ASSERT_NE(chain["east"].query("status", "/volumes/0/dirty_bytes"), "0");
    ASSERT_TRUE(says(move_role(chain["west"], "owner", "west"), 0, "its owner is node west, was east"));
    EXPECT_TRUE(same(rig::read_range(site.tgt.file(), {0, data.size()}), data));
    EXPECT_NE(east.try_write(0, filled(512, 1)), "good");
  }
  site.let_west_export();
  Initiator west(chain["west"].lun());
  EXPECT_TRUE(same(west.read({0, kMiB}), Data(data.begin(), data.begin() + kMiB)));
  west.write(0, filled(512, 2), true);

  // Its file still says that it owns the volume, and nobody can tell it otherwise.
  chain.set_links_of("east", rig::Relay::State::kCut);
  chain["east"].kill();
  chain["east"].start();
  EXPECT_TRUE(contains(chain["east"].query("status", "/volumes/0/problem"), "node west is its owner"));

  chain.set_links_of("west", rig::Relay::State::kCut);
  EXPECT_EQ(west.read({4096, 4096}), Data(data.begin() + 4096, data.begin() + 8192));
  for (const char* node : {"east", "west"}) chain.set_links_of(node, rig::Relay::State::kOpen);
}

TEST(MoveOwner, IsRefusedWhileTheOldOwnersJournalIsLost) {
  TwoOwners site;
  TestChain& chain = site.chain;
  {
    Initiator east(chain["east"].lun());
    east.write(0, filled(512, 1), true);
    chain["east"].kill();
  }
  std::filesystem::remove(site.scratch.path("east"));
  chain["east"].start();
  EXPECT_TRUE(rig::eventually([&] { return says(move_role(chain["east"], "owner", "west"), 1, "salvage"); }));
  EXPECT_EQ(chain["east"].ctl({"volume", "salvage", "disk", "--discard"}).status, 0);
}

TEST(MoveOwner, ByForceKeepsTheOldOwnersJournalAndNeverReplaysIt) {
  TwoOwners site;
  TestChain& chain = site.chain;
  {
    Initiator east(chain["east"].lun());
    east.write(0, filled(512, 1), true);
    ASSERT_EQ(chain["east"].ctl({"volume", "flush", "disk"}).status, 0);
    chain.set_links_of("east", rig::Relay::State::kCut);
    east.write(0, filled(512, 2), true);
  }
  chain["east"].kill();
  EXPECT_TRUE(
      rig::eventually([&] { return says(move_role(chain["dc"], "owner", "west"), 1, "use --force"); }));
  ASSERT_TRUE(says(move_role(chain["dc"], "owner", "west", true), 0, "its owner is node west, was east"));

  chain.set_links_of("east", rig::Relay::State::kOpen);
  chain["east"].start();
  ASSERT_TRUE(
      rig::eventually([&] { return says(move_role(chain["west"], "owner", "east"), 0, "was west"); }));
  EXPECT_TRUE(rig::eventually(
      [&] { return contains(chain["east"].query("status", "/volumes/0/problem"), "which has ended"); }));
  EXPECT_NE(chain["east"].query("status", "/volumes/0/dirty_bytes"), "0");
  EXPECT_EQ(rig::read_range(site.tgt.file(), {0, 512}), filled(512, 1));
}

TEST(MoveOwner, WhatAFormerOwnerGivesUpIsNeverThePresentOnes) {
  for (const rig::Words& give_up : {rig::Words{"volume", "discard-dirty", "disk", "--yes"},
                                    rig::Words{"volume", "salvage", "disk", "--discard"}}) {
    TwoOwners site;
    TestChain& chain = site.chain;
    Initiator(chain["east"].lun()).write(0, filled(512, 1), true);
    chain.set_links_of("east", rig::Relay::State::kCut);
    Initiator(chain["east"].lun()).write(0, filled(512, 2), true);
    chain["east"].kill();
    ASSERT_TRUE(rig::eventually([&] { return move_role(chain["dc"], "owner", "west", true).status == 0; }));
    chain.set_links_of("east", rig::Relay::State::kOpen);
    chain["east"].start();
    ASSERT_TRUE(chain.logs_on("east", "which has ended"));

    site.let_west_export();
    output_of(chain["west"], {"volume", "mode", "disk", "write-through"});
    // Only the home keeps this one.
    Initiator west(chain["west"].lun());
    west.write(512, filled(512, 3));
    site.tgt.kill();
    rig::write_range(site.tgt.file(), 512, filled(512, 0));
    output_of(chain["east"], give_up);
    EXPECT_EQ(chain["east"].query("status", "/volumes/0/dirty_bytes"), "0");
    site.tgt.start();
    EXPECT_EQ(west.flush(), "good");
    EXPECT_EQ(rig::read_range(site.tgt.file(), {512, 512}), filled(512, 3));
  }
}

}  // namespace
}  // namespace splaygate::test
