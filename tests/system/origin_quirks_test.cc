// What real targets do that a simple one would not.

#include "tests/system/checked_load.h"
#include "tests/system/fixture.h"
#include "tests/system/iscsi_proxy.h"
#include "tools/rig/relay.h"

namespace splaygate::test {
namespace {

class OriginQuirks : public testing::Test {
 protected:
  using Answer = IscsiProxy::Answer;

  static bool is(const scsi::Cdb& cdb, scsi::Opcode opcode) {
    return scsi::Opcode{cdb.get(scsi::kOpcode)} == opcode;
  }

  std::string settings(const std::string& keys = {}) const {
    return rig::Gateway::one_volume(
        proxy.lun().url(), kMiB, keys,
        fmt::format("journal: {{path: {}, size: 16MiB}}", scratch.path("journal")));
  }

  // Takes bits out of the provisioning page's flags. READ CAPACITY has LBPRZ too.
  void hide_provisioning(uint8_t bits) {
    proxy.set_script({.edit_data = [bits](const scsi::Cdb& cdb, Data& data) {
      if (is(cdb, scsi::Opcode::kInquiry) && cdb.bytes()[2] == 0xb2) data[5] &= static_cast<uint8_t>(~bits);
      const bool is_capacity =
          is(cdb, scsi::Opcode::kServiceActionIn16) && cdb.bytes()[1] == scsi::kReadCapacity16;
      if (is_capacity && (bits & 0x04) != 0) data[14] &= 0xbf;
    }});
  }

  // The origin is full until it gets a discard.
  void run_full() {
    proxy.set_script({.answer = [full = true](const scsi::Cdb& cdb, iscsi::Header&) mutable {
      full = full && !is(cdb, scsi::Opcode::kUnmap);
      return full && is(cdb, scsi::Opcode::kWrite10) ? std::optional(Answer::of_sense(0x7, 0x2707))
                                                     : std::nullopt;
    }});
  }

  Data at_origin(Extent range) const { return rig::read_range(tgt.file(), range); }

  rig::Scratch scratch;
  rig::Tgt tgt{{.bytes = 128 * kMiB}};
  IscsiProxy proxy{tgt.lun()};
};

TEST_F(OriginQuirks, ItsPingsDuringABurstOfWritesOnASlowLinkAreAnswered) {
  side_by_side(2, 2, [&](size_t i) {
    const rig::Tgt pinging({});
    pinging.set_key("nop_interval", "1");
    pinging.set_key("nop_count", "3");
    if (i == 1) {
      pinging.set_key("HeaderDigest", "CRC32C");
      pinging.set_key("MaxRecvDataSegmentLength", "262144");
    }
    const rig::Relay link(pinging.lun().port, 10ms, 50'000'000 / 8);
    const TestGateway gateway(rig::Gateway::one_volume(pinging.lun().via(link.port()).url(), kMiB));
    History history(pinging.options.bytes, 512);
    CheckedLoad load(history, {gateway.lun()}, {.depth = 16, .longest_bytes = kMiB, .long_percent = 100});
    load.run_until([until = rig::now() + 7s] { return rig::now() > until; });
    load.drain();
    EXPECT_EQ(occurrences(gateway.log(), "is online"), 1U);
    EXPECT_TRUE(history.check_read(history.begin_read(), 0,
                                   rig::read_range(pinging.file(), {0, history.disk_bytes()})));
  });
}

TEST_F(OriginQuirks, ATargetThatKeepsFailingIsNeitherCachedNorAcknowledged) {
  const TestGateway gateway(settings());
  Initiator initiator(gateway.lun());
  rig::write_range(tgt.file(), 0, filled(512, 1));
  proxy.answer(scsi::Opcode::kRead10, {.response = 1});
  Data data;
  EXPECT_EQ(initiator.try_read({0, 512}, data), "sense 04/4400");
  proxy.answer(scsi::Opcode::kWrite10, {.response = 1});
  EXPECT_EQ(initiator.try_write(0, filled(512, 2)), "sense 04/4400");
  EXPECT_EQ(initiator.read({0, 512}), filled(512, 1));
}

TEST_F(OriginQuirks, ADeferredErrorForAFlushedWriteDropsTheCachesAndStaysInTheStatus) {
  const TestGateway gateway(settings());
  Initiator initiator(gateway.lun());
  initiator.write(0, filled(4096, 1));
  EXPECT_EQ(initiator.flush(), "good");
  rig::write_range(tgt.file(), 0, filled(4096, 0));
  proxy.answer(scsi::Opcode::kTestUnitReady, Answer::of_sense(0x3, 0x0c00, 0x71), 1);
  EXPECT_TRUE(gateway.reports("a deferred MEDIUM ERROR (0c00h)"));
  EXPECT_EQ(initiator.flush(), "sense 04/0c00");
  EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 0));
  EXPECT_TRUE(gateway.reports("splayctl volume rescan disk"));
  output_of(gateway, {"volume", "rescan", "disk"});
  EXPECT_TRUE(gateway.healthy());
}

TEST_F(OriginQuirks, WithoutAWriteCacheItGetsNoFlushUntilItHasOne) {
  const auto set_cache = [&](int flags) {
    tgt.set_lun_parameters(fmt::format(
        "mode_page=8:0:18:{:#x}:0:0xff:0xff:0:0:0xff:0xff:0xff:0xff:0x80:0x14:0:0:0:0:0:0", flags));
  };
  set_cache(0x10);
  const TestGateway gateway(settings());
  Initiator initiator(gateway.lun());
  initiator.write(0, filled(4096, 1));
  EXPECT_EQ(initiator.flush(), "good");
  EXPECT_EQ(proxy.commands(scsi::Opcode::kSynchronizeCache10), 0U);

  set_cache(0x14);
  output_of(gateway, {"volume", "rescan", "disk"});
  EXPECT_EQ(initiator.flush(), "good");
  EXPECT_EQ(proxy.commands(scsi::Opcode::kSynchronizeCache10), 1U);
}

TEST_F(OriginQuirks, IfItRefusesFlushesItGetsEveryWriteWithFuaOnTheSameConnection) {
  for (const uint16_t code : std::array<uint16_t, 2>{0x2000, 0x2400}) {
    const auto with_fua = std::make_shared<std::atomic<uint64_t>>(0);
    proxy.set_script({.answer = [=](const scsi::Cdb& cdb, iscsi::Header&) {
      if (is(cdb, scsi::Opcode::kWrite10) && cdb.get(scsi::kFua)) *with_fua += cdb.get(scsi::kCount10);
      return is(cdb, scsi::Opcode::kSynchronizeCache10) ? std::optional(Answer::of_sense(0x5, code))
                                                        : std::nullopt;
    }});
    const TestGateway gateway(settings());
    const uint64_t sessions = proxy.sessions();
    Initiator initiator(gateway.lun());
    initiator.write(0, filled(4096, 1));
    EXPECT_EQ(initiator.run("93 00 0000000000000100 00000010 00 00", filled(512, 2)), "good");
    EXPECT_EQ(initiator.flush(), "good");
    EXPECT_EQ(*with_fua, 8U + 16U);
    initiator.write(0, filled(4096, 3));
    EXPECT_EQ(*with_fua, 8U + 16U + 8U);
    EXPECT_EQ(initiator.flush(), "good");
    EXPECT_EQ(proxy.sessions(), sessions);
  }
}

TEST_F(OriginQuirks, OfTheAddressesOfItsNameOneThatServesTheLunIsFound) {
  // The first is a standby port. The second is one that shows it only when it is read.
  proxy.set_script(
      {.answer = [](const scsi::Cdb&, iscsi::Header&) { return Answer::of_sense(0x2, 0x040b); }});
  IscsiProxy second(proxy, "127.0.0.2");
  second.answer(scsi::Opcode::kRead10, Answer::of_sense(0x2, 0x040b));
  const IscsiProxy third(proxy, "127.0.0.3");
  const std::string hosts =
      scratch.text_file("hosts", "127.0.0.1 array.test\n127.0.0.2 array.test\n127.0.0.3 array.test\n");
  const std::string url = fmt::format("iscsi://array.test:{}/{}/1", proxy.lun().port, proxy.lun().target);
  const TestGateway gateway(rig::Gateway::one_volume(url, kMiB),
                            {"LD_PRELOAD=libnss_wrapper.so", "NSS_WRAPPER_HOSTS=" + hosts,
                             "NSS_WRAPPER_DISABLE_DEEPBIND=1", "ASAN_OPTIONS=verify_asan_link_order=0"});
  EXPECT_EQ(Initiator(gateway.lun()).read({0, 512}), filled(512, 0));
  EXPECT_GT(proxy.commands(scsi::Opcode::kTestUnitReady), 0U);
  EXPECT_EQ(second.commands(scsi::Opcode::kRead10), 1U);
}

TEST_F(OriginQuirks, ALunFrom256OnIsAddressedAsItsTargetListsIt) {
  rig::write_range(tgt.file(), 0, filled(512, 1));
  const std::string url = rig::Lun{proxy.lun().port, proxy.lun().target, 257}.url();
  // To tgt, LIO's form of 257 means LUN 1.
  EXPECT_TRUE(TestGateway(rig::Gateway::one_volume(url, kMiB)).reports("the target has no such LUN"));

  const std::string other = scratch.sparse_file("other", kMiB);
  rig::write_range(other, 0, filled(512, 2));
  tgt.admin("--op new --mode logicalunit --tid 1 --lun 257 -b " + other);
  EXPECT_EQ(Initiator(TestGateway(rig::Gateway::one_volume(url, kMiB)).lun()).read({0, 512}), filled(512, 2));

  constexpr uint64_t kFlat = uint64_t{0x4000} << 48;
  const auto as_lio = [](const scsi::Cdb&, iscsi::Header& header) -> std::optional<Answer> {
    const uint64_t lun = header.get(iscsi::kLun);
    if ((lun & kFlat) != 0) return Answer::of_sense(0x5, 0x2500);
    if (lun >> 56 != 0) header.set(iscsi::kLun, lun | kFlat);
    return std::nullopt;
  };
  const auto list_as_lio = [](const scsi::Cdb& cdb, Data& data) {
    for (size_t at = 8; is(cdb, scsi::Opcode::kReportLuns) && at < data.size(); at += 8) data[at] &= 0x3f;
  };
  proxy.set_script({as_lio, list_as_lio});
  EXPECT_EQ(Initiator(TestGateway(rig::Gateway::one_volume(url, kMiB)).lun()).read({0, 512}), filled(512, 2));
}

TEST_F(OriginQuirks, WithMutualChapItMustProveWhoItIs) {
  const rig::Tgt guarded({.chap_user = "branch", .chap_secret = "right-secret-123"});
  guarded.admin("--op new --mode account --user array --password array-secret-456");
  guarded.admin("--op bind --mode account --tid 1 --user array --outgoing");
  const auto with = [](const rig::Tgt& origin, const std::string& secret) {
    return rig::Gateway::one_volume(
        origin.lun().url(), kMiB,
        fmt::format(
            "origin_chap: {{user: branch, secret: right-secret-123, mutual_user: array, mutual_secret: {}}}",
            secret));
  };
  TestGateway gateway(with(guarded, "wrong-secret-789"));
  EXPECT_TRUE(gateway.reports("the login was refused"));
  EXPECT_TRUE(contains(gateway.reload(with(guarded, "array-secret-456")), "origin_chap has changed"));
  EXPECT_TRUE(becomes_healthy(gateway));
  EXPECT_FALSE(contains(gateway.log(), "-secret-"));
  // This one asks for no login, and offers none.
  EXPECT_TRUE(TestGateway(with(tgt, "array-secret-456")).reports("the login was refused"));
}

TEST_F(OriginQuirks, ADiscardInWriteBackTakesNoRoomWhateverItSaysOfZeroes) {
  for (const uint8_t hidden : Data{0x00, 0x04, 0x60, 0x64}) {
    SCOPED_TRACE(int{hidden});
    hide_provisioning(hidden);
    const TestGateway gateway(settings("mode: write-back"));
    rig::write_range(tgt.file(), kMiB, filled(kMiB, 1));
    EXPECT_EQ(Initiator(gateway.lun()).discard({0, 96 * kMiB}), "good");
    output_of(gateway, {"volume", "flush", "disk"});
    EXPECT_EQ(rig::allocated_bytes(tgt.file()), 0U);
  }
}

TEST_F(OriginQuirks, IfItCannotMakeHolesZeroesAreWrittenOnlyWhereThereIsData) {
  proxy.set_script({.answer = [](const scsi::Cdb& cdb, iscsi::Header&) {
    const bool unmaps = is(cdb, scsi::Opcode::kUnmap) ||
                        (is(cdb, scsi::Opcode::kWriteSame16) && (cdb.bytes()[1] & 0x08) != 0);
    return unmaps ? std::optional(Answer::of_sense(0x4, 0x4400)) : std::nullopt;
  }});
  const TestGateway gateway(settings("mode: write-back"));
  rig::write_range(tgt.file(), kMiB, filled(kMiB, 1));
  rig::write_range(tgt.file(), 100 * kMiB, filled(8192, 1));
  Initiator initiator(gateway.lun());
  EXPECT_EQ(initiator.discard({0, 96 * kMiB}), "good");
  EXPECT_EQ(initiator.run("93 08 0000000000032000 00000010 00 00", filled(512, 0)), "good");
  initiator.write(0, filled(4096, 2), true);
  output_of(gateway, {"volume", "flush", "disk"});
  EXPECT_TRUE(same(at_origin({0, 2 * kMiB}), joined(filled(4096, 2), filled(2 * kMiB - 4096, 0))));
  EXPECT_EQ(at_origin({100 * kMiB, 8192}), filled(8192, 0));
  EXPECT_LT(rig::allocated_bytes(tgt.file()), 2 * kMiB);
  EXPECT_TRUE(gateway.healthy());
}

TEST_F(OriginQuirks, WhenItIsFullADiscardGoesFirstUnlessThatWouldBreakTheOrder) {
  TestGateway gateway(settings("mode: write-back"));
  Initiator initiator(gateway.lun());
  run_full();
  initiator.write(0, filled(4096, 1), true);
  EXPECT_EQ(initiator.discard({8 * kMiB, 8 * kMiB}), "good");
  EXPECT_TRUE(gateway.reports("set 'destage: merged' and reload"));
  EXPECT_EQ(proxy.commands(scsi::Opcode::kUnmap), 0U);

  gateway.reload(settings("mode: write-back, destage: merged"));
  output_of(gateway, {"volume", "flush", "disk"});
  EXPECT_EQ(at_origin({0, 4096}), filled(4096, 1));
  EXPECT_TRUE(gateway.healthy());
}

}  // namespace
}  // namespace splaygate::test
