#include <sys/socket.h>

#include <filesystem>

#include "base/crc32c.h"
#include "base/record.h"
#include "gateway/peer/greeting.h"
#include "tests/system/chain_fixture.h"
#include "tests/system/reload_fixture.h"

namespace splaygate::test {
namespace {

Data framed(Bytes body) {
  Record<8> header;
  header.set(Field<0, 4>{}, body.size());
  header.set(Field<4, 4>{}, Crc32c().add(body).value());
  Data frame = data_of(header.bytes());
  append(frame, body);
  return frame;
}

io::Fd greet(uint16_t port, const peer::Greeting& greeting, Bytes then = {}) {
  Data bytes = data_of(bytes_of("splaygt-"));
  append(bytes, framed(flatten(greeting.encode()).bytes()));
  append(bytes, then);
  io::Fd socket = rig::connect_to(port);
  send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  return socket;
}

TEST(ChainAdmission, AWrongKeyAndAnUnknownNameAreTurnedAwayAndTheRestGoOn) {
  const rig::Tgt tgt({});
  TestChain chain(two_branches(tgt));
  rig::Gateway& west = chain["west"];
  const rig::Scratch scratch;
  const std::string settings = chain.settings_of("west", "west");
  const std::string key = "key_file: " + chain.key_file() + ",";
  const std::string wrong_key = "key_file: " + scratch.text_file("key", "another key, long enough") + ",";
  for (const auto& [file, cause] :
       {std::pair{replaced(settings, key, wrong_key), "its key is not the one"},
        {replaced(settings, key, ""), "only one of the two nodes has chain.key_file"},
        {chain.settings_of("west", "stranger"), "node stranger is not among chain.nodes"}}) {
    west.stop();
    west.configure(file);
    west.start();
    EXPECT_TRUE(chain.logs_on("region", cause));
    EXPECT_TRUE(chain.logs_on("west", cause));
    EXPECT_FALSE(west.healthy());
    Initiator(chain["east"].lun()).write(0, filled(4096, 1));
  }
}

TEST(ChainAdmission, AMalformedMessageOrAnotherVersionEndsOnlyItsOwnLink) {
  const rig::Tgt tgt({});
  rig::Chain::Options options = two_branches(tgt);
  options.with_key = false;
  TestChain chain(options);
  chain["west"].stop();
  const uint16_t port = chain.peer_port("region");
  Data damaged = framed(filled(20, 1));
  damaged.back() ^= 1;
  uint64_t link = 0;
  for (const auto& [offence, cause] : {std::pair{framed(filled(20, 0xff)), "a message has an unknown type"},
                                       {framed(Data{14, 1, 200}), "a message of type 14 is malformed"},
                                       {damaged, "checksum is wrong"},
                                       {filled(8, 0x7f), "a message is too long"}}) {
    ++link;
    std::vector<io::Fd> lanes;
    for (const auto lane : {chain::Lane::kControl, chain::Lane::kDemand, chain::Lane::kBackground}) {
      lanes.push_back(greet(port,
                            {.lane = lane, .incarnation = 7, .link = link, .from = "west", .to = "region"},
                            lane == chain::Lane::kDemand ? offence : Data()));
    }
    EXPECT_TRUE(chain.logs_on("region", cause));
  }
  const io::Fd later_release =
      greet(port, {.oldest_version = 8, .newest_version = 9, .from = "west", .to = "region"});
  EXPECT_TRUE(chain.logs_on("region", "speaks versions 8 to 9"));
  Initiator(chain["east"].lun()).write(0, filled(4096, 1));
  EXPECT_EQ(chain["east"].query("chain path disk", "/path"), R"(["east","region","dc"])");
}

TEST(ChainAdmission, OfTwoHomesTheFirstServesAndTheOtherSaysWhyItDoesNot) {
  const rig::Tgt tgt({});
  rig::Chain::Options options = line_of_three(tgt);
  options.nodes[2].volume_keys = "home: branch";
  TestChain chain(options, false);
  EXPECT_TRUE(chain.logs_on("branch", "this node and dc both claim to be its home"));
  EXPECT_EQ(Initiator(chain["branch"].lun()).try_write(0, filled(512, 1)), "sense 02/0401");
  EXPECT_FALSE(chain["branch"].healthy());

  // What it has stored wins over its file.
  chain["branch"].stop();
  chain["branch"].start();
  chain.await_health();
  EXPECT_TRUE(chain.logs_on("branch", "but the chain has dc, which counts"));
  Initiator(chain["branch"].lun()).write(0, filled(512, 1));
  EXPECT_EQ(chain["dc"].stat("origin/writes/bytes"), 512U);
}

TEST(ChainAdmission, OfTwoOwnersOnlyTheFirstServesEvenAfterTheHomeRestarts) {
  const rig::Tgt tgt({});
  rig::Chain::Options options = two_branches(tgt);
  options.volume_keys += ", owner: east";
  options.nodes[3].volume_keys = "home: dc, owner: west";
  TestChain chain(options, false);
  EXPECT_TRUE(chain.logs_on("west", "node east is its owner"));
  chain["dc"].stop();
  chain["dc"].configure(replaced(chain.settings_of("dc", "dc"), "owner: east", "owner: west"));
  chain["dc"].start();
  EXPECT_TRUE(chain.logs_on("dc", "node east is its owner, whatever this node's file says"));
  EXPECT_EQ(Initiator(chain["west"].lun()).try_write(0, filled(512, 1)), "sense 02/0401");
  Initiator east(chain["east"].lun());
  EXPECT_TRUE(rig::eventually([&] { return east.try_write(0, filled(512, 2)) == "good"; }));
}

TEST(ChainAdmission, EveryNodeShowsOneIdentityAndRemembersItWithoutTheHome) {
  const rig::Tgt tgt({});
  TestChain chain(two_branches(tgt));
  const Data identity = Initiator(chain["east"].lun()).vital_page(0x83);
  EXPECT_EQ(Initiator(chain["west"].lun()).vital_page(0x83), identity);
  chain["dc"].stop();
  chain["west"].stop();
  chain["west"].start();
  EXPECT_EQ(Initiator(chain["west"].lun()).vital_page(0x83), identity);

  EXPECT_EQ(chain["west"].ctl({"chain", "path", "disk"}).status, 1);
  EXPECT_TRUE(rig::eventually([&] { return chain["west"].query("chain show", "/nodes/1/up") == "true"; }));
  EXPECT_EQ(chain["west"].query("chain show", "/nodes/0/up"), "false");
  EXPECT_TRUE(
      contains(chain["west"].ctl({"chain", "show", "--dot"}).output, R"("region" -- "dc" [label="down")"));
  EXPECT_EQ(occurrences(chain["west"].ctl({"chain", "show", "--svg"}).output, "rx='8'"), 4U);
}

TEST(ChainAdmission, AStateFileOfTheFirstVersionIsReadAndALaterOneIsRefused) {
  const rig::Tgt tgt({});
  TestChain chain(line_of_three(tgt));
  for (const char* node : {"dc", "region", "branch"}) chain[node].stop();
  rig::Gateway& branch = chain["branch"];
  const std::string path = branch.state_dir() + "/chain-branch.json";
  const std::string sample = rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/chain-state-v1.json");
  std::filesystem::resize_file(path, 0);
  rig::write_range(path, 0, bytes_of(replaced(sample, R"("version": 1)", R"("version": 2)")));
  EXPECT_THROW(branch.start(), std::runtime_error);
  EXPECT_TRUE(contains(branch.log(), "from a later release"));
  rig::write_range(path, 0, bytes_of(sample));
  branch.start();
  EXPECT_EQ(branch.query("status", "/volumes/0/size_bytes"), "3298534883328");
  EXPECT_EQ(branch.query("status", "/volumes/0/chain/owner"), "branch");
}

}  // namespace
}  // namespace splaygate::test
