#include "base/crc32c.h"
#include "tests/support/random.h"
#include "tests/system/protocol_fixture.h"

namespace splaygate::test {
namespace {

namespace fields = iscsi::transfer;

TEST_F(Protocol, AWriteTakesImmediateThenUnsolicitedThenSolicitedData) {
  rig::RawInitiator initiator =
      logged_in({{"InitialR2T", "No"}, {"FirstBurstLength", "2048"}, {"MaxBurstLength", "4096"}});
  const Data data = Random(1).bytes(8192);
  Header command = write(initiator, {0, data.size()});
  command.set(iscsi::kFinal, false);
  initiator.queue(command, part_of(data, {0, 1024}));
  initiator.queue(data_out(command, iscsi::kNoTag, 0, 1024, true), part_of(data, {1024, 1024}));
  for (const Extent burst : {Extent{2048, 4096}, Extent{6144, 2048}}) {
    const Header r2t = initiator.expect(Opcode::kReadyToTransfer).header;
    ASSERT_EQ((Extent{r2t.get(fields::kOffset), r2t.get(fields::kDesiredLength)}), burst);
    const uint32_t tag = r2t.get(iscsi::kTransferTag);
    initiator.queue(data_out(command, tag, 0, burst.offset, false), part_of(data, burst.first(512)));
    initiator.queue(data_out(command, tag, 1, burst.offset + 512, true),
                    part_of(data, burst.from(burst.offset + 512)));
  }
  EXPECT_EQ(status_of_next(initiator), 0);
  EXPECT_TRUE(same(rig::read_range(tgt.file(), {0, data.size()}), data));
}

TEST_F(Protocol, DataInKeepsToTheSegmentAndBurstLengthsWithDigestsAndEndsWithTheStatus) {
  // RFC 7143, A.4.
  ASSERT_EQ(Crc32c().add(filled(32, 0)).value(), 0x8a9136aaU);
  const Data data = Random(1).bytes(40 * kKiB);
  rig::RawInitiator initiator = logged_in({{"MaxRecvDataSegmentLength", "3001"},
                                           {"MaxBurstLength", "8192"},
                                           {"FirstBurstLength", "8192"},
                                           {"HeaderDigest", "CRC32C"},
                                           {"DataDigest", "CRC32C"}});
  rig::write_range(tgt.file(), 0, data);
  initiator.queue(write(initiator, {0, 4096}), part_of(data, {0, 4096}));
  EXPECT_EQ(status_of_next(initiator), 0);
  for (int miss_then_hit = 0; miss_then_hit < 2; ++miss_then_hit) {
    initiator.queue(read(initiator, {0, data.size()}));
    Data received;
    for (uint32_t number = 0; received.size() < data.size(); ++number) {
      const rig::RawInitiator::Pdu pdu = initiator.expect(Opcode::kDataIn);
      EXPECT_LE(pdu.data.size(), 3001U);
      EXPECT_EQ(pdu.header.get(fields::kDataSn), number);
      EXPECT_EQ(pdu.header.get(fields::kOffset), received.size());
      append(received, pdu.data);
      EXPECT_EQ(pdu.header.get(iscsi::kFinal), received.size() % 8192 == 0);
      EXPECT_EQ(pdu.header.get(fields::kHasStatus), received.size() == data.size());
    }
    EXPECT_TRUE(same(received, data));
  }
}

TEST_F(Protocol, ResidualsAreExact) {
  rig::RawInitiator initiator = logged_in();
  for (const auto& [expected, sent, overflow, residual] :
       {std::tuple{200U, 200U, true, 824U}, {5000U, 1024U, false, 3976U}}) {
    initiator.queue(initiator.command(rig::transfer_cdb(scsi::Opcode::kRead16, 0, 2), expected));
    const rig::RawInitiator::Pdu pdu = initiator.expect(Opcode::kDataIn);
    EXPECT_EQ(pdu.data.size(), sent);
    EXPECT_EQ(pdu.header.get(fields::kOverflow), overflow);
    EXPECT_EQ(pdu.header.get(fields::kUnderflow), !overflow);
    EXPECT_EQ(pdu.header.get(fields::kResidual), residual);
  }
}

TEST_F(Protocol, DataThatIsDamagedOrOutOfSequenceIsNeverWritten) {
  rig::RawInitiator damaged = logged_in({{"DataDigest", "CRC32C"}});
  damaged.queue(write(damaged, {0, 512}), filled(512, 1));
  damaged.output()[100] ^= 1;
  EXPECT_EQ(damaged.expect(Opcode::kReject).header.get(iscsi::kOutcome), 2);
  EXPECT_TRUE(is_closed(damaged));

  rig::RawInitiator skipping = logged_in();
  const Header command = write(skipping, {0, 512});
  skipping.queue(command);
  const uint32_t tag = skipping.expect(Opcode::kReadyToTransfer).header.get(iscsi::kTransferTag);
  skipping.queue(data_out(command, tag, 1, 0, true), filled(512, 1));
  EXPECT_EQ(status_of_next(skipping), 2);
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 512}), filled(512, 0));
}

TEST_F(Protocol, TheWindowShutsOnWaitingCommandsWhilePingsAreAnswered) {
  rig::RawInitiator initiator = logged_in();
  link.set_state(rig::Relay::State::kSilent);
  uint64_t sent = 0;
  for (; initiator.window_open(); ++sent) initiator.queue(read(initiator, {sent * 64 * kKiB, 4096}));
  EXPECT_EQ(sent, 128U);
  // One beyond the window is ignored, and its number stays free.
  initiator.queue(initiator.command(scsi::Cdb(), 0));
  --initiator.command_number;
  initiator.queue(initiator.request(Opcode::kNopOut, true), bytes_of("hello"));
  EXPECT_EQ(text_of(initiator.expect(Opcode::kNopIn).data), "hello");
  EXPECT_FALSE(initiator.window_open());

  link.set_state(rig::Relay::State::kOpen);
  for (uint64_t i = 0; i < sent; ++i) initiator.expect(Opcode::kDataIn);
  EXPECT_EQ(initiator.max_command_number, initiator.command_number + 127);
  expect_nothing_pending(initiator);
}

TEST_F(Protocol, CommandNumbersWrapAround) {
  rig::RawInitiator initiator(gateway.lun());
  initiator.command_number = UINT32_MAX - 2;
  initiator.log_in();
  for (int i = 0; i < 6; ++i) {
    initiator.queue(initiator.command(scsi::Cdb(), 0));
    EXPECT_EQ(status_of_next(initiator), 0);
  }
}

TEST_F(Protocol, AnOrderedCommandHoldsBackLaterHitsUntilEarlierCommandsEnd) {
  Initiator(gateway.lun()).write(0, filled(4096, 1), true);
  rig::RawInitiator initiator = logged_in();
  link.set_state(rig::Relay::State::kSilent);
  initiator.queue(write(initiator, {0, 4096}), filled(4096, 2));
  Header barrier = initiator.command(scsi::Cdb(), 0);
  barrier.set(iscsi::command::kAttribute, iscsi::command::Attribute::kOrdered);
  initiator.queue(barrier);
  initiator.queue(read(initiator, {0, 4096}));
  expect_nothing_pending(initiator);
  link.set_state(rig::Relay::State::kOpen);
  EXPECT_EQ(status_of_next(initiator), 0);
  EXPECT_EQ(status_of_next(initiator), 0);
  EXPECT_TRUE(same(initiator.expect(Opcode::kDataIn).data, filled(4096, 2)));
}

TEST_F(Protocol, AMalformedPduEndsOnlyItsOwnConnection) {
  rig::RawInitiator bystander = logged_in();
  const std::vector<std::function<void(rig::RawInitiator&)>> offences{
      [](rig::RawInitiator& i) { i.queue(i.request(Opcode{0x1c})); },
      [](rig::RawInitiator& i) { i.queue(i.request(Opcode::kNopOut), filled(256 * kKiB + 4, 0)); },
      [](rig::RawInitiator& i) {
        i.queue(read(i, {0, 512}), filled(512, 0));
      },
      [](rig::RawInitiator& i) {
        i.queue(write(i, {0, 512}), filled(1024, 0));
      },
      [](rig::RawInitiator& i) { i.queue(i.request(Opcode::kText), bytes_of("no equals sign")); },
      [](rig::RawInitiator& i) {
        i.command_number += 5;
        i.queue(i.request(Opcode::kNopOut));
      },
      [](rig::RawInitiator& i) {
        const Header command = write(i, {0, 512});
        i.queue(command);
        i.queue(
            data_out(command, i.expect(Opcode::kReadyToTransfer).header.get(iscsi::kTransferTag), 0, 0, true),
            filled(1024, 0));
      },
      [](rig::RawInitiator& i) {
        i.queue(i.request(Opcode::kNopOut));
        i.output()[17] ^= 1;
      },
  };
  for (const auto& offend : offences) {
    rig::RawInitiator offender = logged_in({{"HeaderDigest", "CRC32C"}});
    offend(offender);
    EXPECT_TRUE(is_closed(offender)) << "offence " << &offend - offences.data();
  }
  rig::RawInitiator stranger(gateway.lun());
  append(stranger.output(), bytes_of("GET / HTTP/1.1\r\nHost: localhost\r\n" + std::string(2000, 'x')));
  EXPECT_TRUE(is_closed(stranger));
  expect_nothing_pending(bystander);
}

TEST_F(Protocol, RandomlyDamagedCommandsLeaveTheGatewayServing) {
  Random random(1);
  for (int session = 0; session < 300; ++session) {
    rig::RawInitiator initiator = logged_in({{"InitialR2T", "No"}});
    for (int i = 0; i < 6; ++i) {
      const Extent range = random.extent(kMiB, 4096);
      const size_t start = initiator.output().size();
      random.percent(50) ? initiator.queue(read(initiator, range))
                         : initiator.queue(write(initiator, range), filled(512, 1));
      initiator.output()[start + random.below(Header::kSize)] = static_cast<uint8_t>(random.below(256));
    }
    initiator.flush();
  }
  Initiator initiator(gateway.lun());
  EXPECT_TRUE(rig::eventually([&] { return initiator.try_write(2 * kMiB, filled(512, 3)) == "good"; }));
}

}  // namespace
}  // namespace splaygate::test
