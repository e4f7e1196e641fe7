#include "chain/protocol/wire.h"

#include "base/text.h"
#include "tests/support/bytes.h"
#include "tests/support/hex.h"
#include "tests/support/random.h"

namespace splaygate::chain {
namespace {

using test::Random;

Slice encoded(const Message& message, Features features = kAllFeatures) {
  return flatten(encode({7, message, features}));
}

void expect_bytes(const Message& message, const std::string& expected,
                  Features features = features_of_version(3)) {
  const Slice bytes = encoded(message, features);
  EXPECT_EQ(hex(bytes.bytes()), test::squeezed(expected));
  EXPECT_EQ(hex(encoded(decode(bytes, features)->message, features).bytes()), test::squeezed(expected));
}

std::vector<Message> samples() {
  const SessionId session{"v", 300, 2};
  const DiskInfo disk{.bytes = kMiB, .identity = {9}};
  return {Read{session, {512, 4096}, {{1.5, 0, 20}}, 3},
          Write{session, "a", {5, 6}, WriteOp::discard({0, 512})},
          Invalidate{session, {0, 512}, {1, 2}, {5, 6}},
          Joined{{Status::kOk, std::chrono::seconds(5), {1, 2}, disk, "x"},
                 5,
                 true,
                 0,
                 std::vector<Extent>{{0, 512}}},
          Gossip{{{"a", 1, {{"b", Duration(9)}}, 4, 3}}, {{"v", {"a", "b", 1, 2, 3}}}},
          Borrow{"v", {0, 512}, Borrow::As::kSiteMember, 2}};
}

TEST(Roles, TheFirstHomeWinsWhateverGenerationALaterOneReaches) {
  const chain::Roles first{.home = "z", .generation = 1, .founded = 10};
  const chain::Roles later{.home = "a", .generation = 5, .founded = 20};
  const chain::Roles only_in_a_file{.home = "a"};
  const chain::Roles raised{.home = "z", .generation = 2, .founded = 10};
  EXPECT_TRUE(first.outranks(later) && !later.outranks(first));
  EXPECT_TRUE(later.outranks(only_in_a_file) && !only_in_a_file.outranks(later));
  EXPECT_TRUE(raised.outranks(first) && !first.outranks(raised));
}

// Nodes of later releases must be able to talk to this one. The bytes were worked out from the manual.
TEST(Wire, VersionOneHasTheseBytes) {
  const std::vector<std::string> expected{
      "0e07"
      "0176ac0202"
      "80048020"
      "01"
      "808080fe03"
      "00"
      "8080808d04"
      "0103",
      "0f07"
      "0176ac0202"
      "0161"
      "0506"
      "01"
      "008004"
      "00"
      "00",
      "1307"
      "0176ac0202"
      "008004"
      "0102"
      "0506",
      "0207"
      "0100"
      "80e497d012"
      "0102"
      "01"
      "808040"
      "8004"
      "0000000000"
      "01"
      "1009000000000000000000000000000000"
      "0178"
      "05"
      "01"
      "00"
      "0101008004",
      "0807"
      "01"
      "0161"
      "01"
      "01016209"
      "0403"
      "01"
      "0176"
      "0161"
      "0162"
      "010203",
      "1707"
      "0176"
      "008004"
      "02"
      "02"
      "00"};
  const std::vector<Message> messages = samples();
  for (size_t i = 0; i < messages.size(); ++i) {
    const Slice bytes = encoded(messages[i], features_of_version(1));
    EXPECT_EQ(hex(bytes.bytes()), expected[i]);
    EXPECT_EQ(hex(encoded(decode(bytes)->message).bytes()), expected[i]);
  }
}

TEST(Wire, VersionTwoAddsTheseBytes) {
  const SessionId session{"v", 3, 0};
  const Slice sector = Slice::copy_of(test::filled(512, 0xaa));
  const std::string data = "8004" + hex(sector.bytes());
  const std::string data_twice = data + data;
  const std::string data_and_disk = data + "8008 8004 00 00 00 00 00 01 10" + std::string(32, '0');
  for (const auto& [message, expected] : std::vector<std::pair<Message, std::string>>{
           {Compared{Status::kMiscompare, 9}, "1b07 010b 09"},
           {Inspected{Status::kOk, {512, false}}, "1c07 0100 8004 00"},
           {CompareAndWrite{session, "a", {5, 6}, WriteOp::write(0, sector), sector},
            "1d07 01760300 0161 0506 00 008004 00" + data_twice},
           {Inspect{session, {0, 512}, Inspect::Question::kReadable}, "1e07 01760300 008004 01"},
           {Destage{session,
                    "a",
                    {5, 6},
                    {{WriteOp::zero({0, 512})}, {WriteOp::fill({0, 1024}, sector)}},
                    {.bytes = 1024}},
            "1f07 01760300 0161 0506 02 01 03 008004 00 00 01 02 008008 00" + data_and_disk},
           {Refresh{session}, "2007 01760300"}}) {
    expect_bytes(message, expected);
  }
  EXPECT_TRUE(decode(encoded(Destage{
      {}, "a", {}, std::vector(Destage::kMaxChanges, Epoch{WriteOp::zero({0, 512})}), {.bytes = 512}})));
}

TEST(Wire, VersionThreeAddsTheseBytes) {
  const Roles roles{"h", "o", 2, 300, 1};
  const LeaseGrant lease_grant{.status = Status::kOk, .ageing = Ageing{2, Duration(300)}};
  expect_bytes(lease_grant, "0107 0100 00 0000 00 00 02 ac02");
  expect_bytes(Joined{lease_grant, 5}, "0207 0100 00 0000 00 00 05 00 00 00 02 ac02");
  expect_bytes(TransferReply{Status::kBusy, "t", roles}, "2107 0109 0174 0168 016f 02 ac02 01");
  expect_bytes(RoleTransfer{"v", "h", 1, RoleTransfer::Kind::kMoveOwner, "n", true, roles},
               "2207 0176 0168 01 04 016e 01 0168 016f 02 ac02 01 00");
}

TEST(Wire, VersionFourAddsTheseBytes) {
  const DiskInfo disk{.bytes = 512, .target_lun = 300};
  const std::string disk_bytes = "8004 8004 00 00 00 00 00 01 10" + std::string(32, '0');
  const auto expect_tags = [](const Message& message, const std::string& fixed, const std::string& tags) {
    expect_bytes(message, fixed + tags, kAllFeatures);
    if (!std::holds_alternative<LeaseGrant>(message)) expect_bytes(message, fixed);
  };
  expect_tags(LeaseGrant{.status = Status::kOk, .disk = disk, .ageing = Ageing{2, Duration(5)}},
              "0107 0100 00 0000 01" + disk_bytes + "00", "01 03 010205  02 02 ac02");
  expect_tags(Destage{{"v"}, "a", {}, {}, disk}, "1f07 01760000 0161 0000 00" + disk_bytes, "01 02 ac02");
  expect_tags(RoleTransfer{.volume = {}, .to = {}, .disk = disk},
              "2207 00 00 00 00 00 00 0000000000 01" + disk_bytes, "01 02 ac02");
  expect_tags(Done{Status::kOk, 0, 1}, "0007 0100 00", "01 01 01");
  expect_tags(Read{{"v"}, {0, 512}, {}, {}, IoClass::kBackground}, "0e07 01760000 008004 00 00", "01 01 03");
  expect_tags(Write{{"v"}, "a", {}, WriteOp::discard({0, 512}).in_class(IoClass::kBackground), 1},
              "0f07 01760000 0161 0000 01 008004 00 00", "01 01 03  02 01 01");
  expect_bytes(DiskChanged{{"v", 3}}, "2307 01760300");
  expect_bytes(AdminReply{Status::kBusy, "t", 1, 2, 3, 4, 5}, "2407 0109 0174 01 02 03 04 05 00");
  expect_bytes(AdminRequest{"v", "o", 1, AdminRequest::Kind::kFlush, 7}, "2507 0176 016f 01 02 0107");

  Destage batch{{"v"}, "a", {}, {{WriteOp::zero({0, 512})}}, disk};
  EXPECT_EQ(features_for(batch), kRichCommands);
  batch.epochs.push_back({WriteOp::zero({0, 512}), WriteOp::discard({512, 512})});
  EXPECT_EQ(features_for(batch), kRichCommands | kDestagedDiscards);
}

TEST(Wire, AccessAndTheFleetAddTheseBytes) {
  expect_bytes(LeaseGrant{.status = Status::kOk, .clearance = Clearance{{"a"}, {"h"}, {}}},
               "0107 0100 00 0000 00 00  04 08 01 010161 010168 00", kAllFeatures);
  expect_bytes(Join{{"v"}, {"a"}, "h"}, "0a07 01760000 0161 00 0000 00  02 02 0168", kAllFeatures);
  expect_bytes(NodeSummary{"n",
                           1,
                           2,
                           Duration(3),
                           "4",
                           "",
                           5,
                           {{"v", "r", "s", 6, 7, 8, Duration(9)}},
                           {{"p", "", {10, 11}, {12, 13}, "c", "k"}}},
               "3007 016e 01 02 03 0134 00 05  01 0176 0172 0173 06070809  01 0170 00 0a0b 0c0d 0163 016b",
               kAllFeatures);
}

TEST(Wire, MirrorsAndCheckpointsAddTheseBytes) {
  const auto expect_new = [](const Message& message, const std::string& bytes) {
    expect_bytes(message, bytes, kAllFeatures);
  };
  const Roles roles{"h", "o", 2, 300, 1};
  const std::vector<JournalRecord> records{{WriteOp::discard({0, 512}), true}};
  expect_new(Replicated{Status::kOk, "p", roles, Replicated::Verdict::kBehind, 3, Duration(4), 5, 6, 7, 8,
                        true, records},
             "2e07 0100 0170 0168016f02ac0201 02 03 04 05 06 07 08 01 01 01008004000001");
  expect_new(Replicate{"v",
                       Replicate::Kind::kAppend,
                       roles,
                       3,
                       4,
                       5,
                       6,
                       true,
                       false,
                       7,
                       records,
                       8,
                       9,
                       true,
                       false,
                       {},
                       std::vector<uint8_t>{0xaa}},
             "2f07 0176 02 0168016f02ac0201 03 04 05 06 01 00 07 01 01008004000001 08 09 01 00 00 0101aa");
  expect_new(AdminRequest{.kind = AdminRequest::Kind::kReportDirty, .dirty = {"o", 1, 2, Duration(3), "m"}},
             "2507 00 00 00 07 00  03 07 016f010203016d");
  expect_new(
      AdminRequest{.kind = AdminRequest::Kind::kHoldJournal, .hold = {5, HoldStep::Kind::kRenew, {"w"}}},
      "2507 00 00 00 08 00  04 05 0501010177");
  expect_new(AdminRequest{.kind = AdminRequest::Kind::kReserve, .command = {1}},
             "2507 00 00 00 0a 00  05 02 0101");
  expect_new(TransferReply{.status = Status::kOk, .loss = "l"}, "2107 0100 00 0000000000  01 02 016c");
  // An earlier release would end the link over a kind that it does not know.
  EXPECT_EQ(features_for(RoleTransfer{.volume = {}, .to = {}, .kind = RoleTransfer::Kind::kVote}),
            kRoleTransfers | kMirrors);
  EXPECT_EQ(features_for(AdminRequest{.kind = AdminRequest::Kind::kHoldOrigin}),
            kAdminRequests | kCheckpoints);
  EXPECT_FALSE(
      decode(encoded(Replicate{.records = {{WriteOp::fill({0, 512}, Slice::copy_of(test::filled(3, 0)))}}})));
}

TEST(Wire, FragmentsAddTheseBytes) {
  const auto expect_new = [](const Message& message, const std::string& bytes) {
    expect_bytes(message, bytes, kAllFeatures);
  };
  expect_new(Read{{"v"}, {0, 512}, {}, {}, {}, 9, "w"}, "0e07 01760000 008004 00 00  02 01 09  03 02 0177");
  expect_new(Collect{{"v"}, 1, {}, Duration(300)}, "1507 01760000 01 00  01 02 ac02");
  expect_new(LeaseGrant{.status = Status::kOk, .since_progress = Duration(5)},
             "0107 0100 00 0000 00 00  03 02 0105");
  const Slice two_bytes = Slice::copy_of(test::filled(2, 0xaa));
  expect_new(Fragment{IoClass::kPrefetch, 300, true, {two_bytes}}, "2607 02 ac02 01 02aaaa");
  expect_new(Receipt{300, {{Lane::kBackground, 5}}, 6, 8}, "2707 ac02 01 0205 06 08");
  expect_new(Missing{{1, 300}}, "2807 02 01 ac02");
  const Chunk chunk{"v", {{1, 2, 3}}, {{Chunk::Run::Kind::kReference, 4, "w", 5, {6}}}, true, {two_bytes}};
  EXPECT_EQ(hex(flatten(encode(chunk)).bytes()),
            test::squeezed("0176 01 010203 01 02 04 0177 05 0106 01 02aaaa"));
}

TEST(Wire, LayoutHintsAddTheseBytes) {
  const auto expect_new = [](const Message& message, const std::string& bytes) {
    expect_bytes(message, bytes, kAllFeatures);
  };
  expect_new(Pushed{Status::kOk, {{512, {Status::kOk, "a", {1, 2}, true}}}},
             "2907 0100 01 8004 0100 0161 0102 01 00 00");
  expect_new(Pull{{"v"}, 5, {6, {{{0, 512}, true}}, 300}, Pull::Holding::kUnknown, 8, 3},
             "2a07 01760000 05 06 01 008004 01 ac02 01 08 0103");
  expect_new(Announce{{"v"}, 5, {{{512, 512}, true}}, true, false}, "2b07 01760000 05 01 80048004 01 01 00");
  expect_new(Revalidated{Status::kOk, {0, 1}}, "2c07 0100 020001");
  expect_new(
      Revalidate{{"v"}, {{{{0, 512}}, {9}}}, IoClass::kBackground},
      "2d07 01760000 01 01 008004 20 09000000000000000000000000000000 00000000000000000000000000000000 03");
  expect_new(Refresh{{"v"}, Extent{0, 512}}, "2007 01760000  01 04 01 008004");
  expect_new(Invalidate{{"v"}, {0, 512}, {1, 2}, {}, true}, "1307 01760000 008004 0102 0000  01 01 01");
  expect_new(AdminRequest{"v", "a", 0, AdminRequest::Kind::kListFiles, 4, "/"},
             "2507 0176 0161 00 06 0104  01 02 012f");
  expect_new(AdminReply{.status = Status::kOk,
                        .regions = {{"d", "", {0, 512}, "x", "", true, "", 2}},
                        .ranges = {{0, 512}},
                        .files = 3},
             "2407 0100 00 00 00 00 00 00 00  01 0e 01 0164 00 008004 0178 00 01 00 02 00  02 04 01 008004  "
             "03 01 03");
}

TEST(Wire, ARevalidateWhoseRangesOverlapOrAreTooManyIsRefused) {
  const auto request = [](Extent second) { return Revalidate{{"v"}, {{{{512, 1024}}}, {{second}}}}; };
  constexpr uint64_t kMostBytes = (Revalidate::kMaxPieces - 1) * Revalidate::kPageBytes;
  EXPECT_TRUE(decode(encoded(request({kMiB, kMostBytes}))));
  for (const Extent second :
       {Extent{kMiB + 512, kMostBytes}, Extent{1024, 512}, Extent{kMiB, 0}, Extent{0, 512}})
    EXPECT_FALSE(decode(encoded(request(second)))) << second.offset;
}

TEST(Wire, APullOrAnAnnouncementOfTooMuchIsRefused) {
  const auto pull = [](uint64_t bytes) {
    return Pull{.question = {.max_bytes = bytes}, .prefetch_priority = 0};
  };
  const auto announce = [](uint64_t bytes) {
    return Announce{{"v"}, 1, {{{0, 512}}, {{kMiB, bytes - 512}}}};
  };
  EXPECT_TRUE(decode(encoded(pull(Pull::kMaxBytes))) && decode(encoded(announce(Pull::kMaxBytes))));
  EXPECT_FALSE(decode(encoded(pull(Pull::kMaxBytes + 512))));
  EXPECT_FALSE(decode(encoded(announce(Pull::kMaxBytes + 512))));
}

TEST(Wire, FieldsOfALaterReleaseAreIgnoredAndEveryTruncationIsRefused) {
  for (const Message& message : samples()) {
    const Slice bytes = encoded(message);
    const Slice unknown_tag = Slice::copy_of(test::Data{0x63, 2, 0xff, 0xff});
    EXPECT_TRUE(decode(flatten({bytes, unknown_tag})));
    EXPECT_FALSE(decode(flatten({bytes, unknown_tag.part(0, 3)})));
    EXPECT_TRUE(decode(flatten({bytes, Slice::copy_of(test::filled(9, 0xff))}), features_of_version(3)));
    for (size_t length = 0; length < bytes.size(); ++length)
      EXPECT_FALSE(decode(bytes.part(0, length))) << length;
  }
}

TEST(Wire, ImpossibleValuesAreRefused) {
  EXPECT_FALSE(decode(encoded(Claim{{}, {1, 512}})));
  EXPECT_FALSE(decode(encoded(Claim{{}, {kMaxVolumeBytes, 512}})));
  EXPECT_FALSE(decode(encoded(Write{{}, "a", {}, {WriteOp::Kind::kWrite, {0, 512}, {}}})));
  EXPECT_FALSE(
      decode(encoded(LeaseGrant{.status = Status::kOk, .disk = DiskInfo{.bytes = kMiB, .sector_bytes = 0}})));
  EXPECT_FALSE(decode(encoded(Read{{}, {0, 512}, std::vector<Hop>(kMaxHops)})));
}

TEST(Wire, WhatSurvivesRandomDamageEncodesAgain) {
  Random random(1);
  const std::vector<Message> messages = samples();
  int refused = 0;
  for (int round = 0; round < 20'000; ++round) {
    test::Data bytes = test::data_of(encoded(messages[random.below(messages.size())]).bytes());
    for (uint64_t hits = random.between(1, 3); hits > 0; --hits)
      bytes[random.below(bytes.size())] = static_cast<uint8_t>(random.below(256));
    const Result<Envelope> decoded = decode(Slice::copy_of(bytes));
    refused += decoded ? 0 : 1;
    ASSERT_TRUE(!decoded || decode(encoded(decoded->message)));
  }
  EXPECT_GT(refused, 1000);
}

}  // namespace
}  // namespace splaygate::chain
