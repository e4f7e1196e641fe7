#include <sys/resource.h>

#include <csignal>
#include "base/text.h"
#include "tests/system/checked_load.h"
#include "tests/system/protocol_fixture.h"

namespace splaygate::test {
namespace {

constexpr uint64_t kCrowdCacheBytes = 16 * kMiB;
constexpr uint64_t kCrowdDiskBytes = 16 * kMiB;

// The first 16 MiB of the origin are for checked I/O, and the rest for those who stall.
class Crowd : public PduScript {
 protected:
  Crowd() {
    rlimit files{};
    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }

  rig::RawInitiator& join() {
    rig::RawInitiator& initiator = stallers.emplace_back(gateway.lun());
    initiator.log_in({{"FirstBurstLength", "65536"}});
    return initiator;
  }

  // In a header, in immediate data, before the data that was asked for, and with hits or misses left unread.
  void add_staller(uint64_t number) {
    rig::RawInitiator& initiator = join();
    const uint64_t own = (number + 1) * 128 * kMiB;
    switch (number % 5) {
      case 0:
        initiator.queue(write(initiator, {own, 4096}));
        initiator.output().resize(20);
        break;
      case 1:
        initiator.queue(write(initiator, {own, 4 * kMiB}), filled(4096, 1));
        initiator.output().resize(3000);
        break;
      case 2:
        for (uint64_t i = 0; i < 32; ++i) initiator.queue(write(initiator, {own + i * 4 * kMiB, 4 * kMiB}));
        break;
      default:
        for (uint64_t i = 0; i < 32; ++i)
          initiator.queue(read(initiator, number % 5 == 3 ? Extent{i % 16 * kMiB, kMiB}
                                                          : Extent{own + i * 4 * kMiB, 4 * kMiB}));
    }
    initiator.flush();
  }

  rig::Tgt tgt{{.bytes = 16 * kGiB}};
  TestGateway gateway{rig::Gateway::one_volume(tgt.lun().url(), kCrowdCacheBytes)};
  std::list<rig::RawInitiator> stallers;
};

TEST_F(Crowd, FiveHundredSessionsAreServedWithinTheMemoryLimitBesideAHundredThatStall) {
  History history(kCrowdDiskBytes, 512);
  CheckedLoad load(history, std::vector(500, gateway.lun()), {.depth = 2});
  for (uint64_t i = 0; i < 100; ++i) add_staller(i);
  load.run(kSanitized ? 2000 : 10'000);
  load.drain();
  // Had the load had to wait for them to be cut off, they would be gone.
  EXPECT_FALSE(!kSanitized && contains(gateway.log(), "stuck in a transfer for 30 s"));
  expect_settled(history, tgt.file(), gateway.lun());
  const uint64_t peak = gateway.process().peak_resident_bytes();
  fmt::print("peak resident memory: {}\n", format_size(peak));
  EXPECT_TRUE(kSanitized || peak <= kCrowdCacheBytes * 105 / 100 + 64 * kMiB);
}

TEST_F(Crowd, InitiatorsThatNeverReadDoNotPinTheCache) {
  Initiator initiator(gateway.lun());
  initiator.read({0, kCrowdCacheBytes});
  for (uint64_t i = 0; i < 12; ++i) add_staller(3);
  const Extent wanted{kGiB, kCrowdCacheBytes * 7 / 8};
  EXPECT_TRUE(rig::eventually(
      [&] {
        const uint64_t before = gateway.stat("origin/reads/bytes");
        initiator.read(wanted);
        return gateway.stat("origin/reads/bytes") == before;
      },
      20s));
}

TEST_F(Crowd, AnInitiatorThatPausesLosesNothingByIt) {
  const Data data = Random(1).bytes(16 * kMiB);
  rig::write_range(tgt.file(), 0, data);
  rig::RawInitiator& reader = join();
  std::map<uint32_t, Data> received;
  for (uint64_t at = 0; at < data.size(); at += 4 * kMiB) reader.queue(read(reader, {at, 4 * kMiB}));
  reader.flush();

  rig::RawInitiator& writer = join();
  const Header command = write(writer, {kGiB, 4 * kMiB});
  writer.queue(command);
  const auto answer_r2t = [&] {
    const Header r2t = writer.expect(Opcode::kReadyToTransfer).header;
    for (uint32_t number = 0; number < 4; ++number) {
      const Extent part{r2t.get(iscsi::transfer::kOffset) + number * 256 * kKiB, 256 * kKiB};
      writer.queue(data_out(command, r2t.get(iscsi::kTransferTag), number, part.offset, number == 3),
                   part_of(data, part));
    }
  };
  answer_r2t();
  const Data held_back(writer.output().begin() + 300'000, writer.output().end());
  writer.output().resize(300'000);
  writer.flush();

  // These need the memory that the two are sitting on.
  for (uint64_t i = 0; i < 4; ++i) add_staller(5 * i + 2);
  Initiator(gateway.lun()).write(2 * kGiB, filled(4 * kMiB, 1));
  std::this_thread::sleep_for(1500ms);
  std::string spilled;
  for (const std::string& file : gateway.process().temporary_files()) spilled += rig::read_text(file);
  EXPECT_GE(spilled.size(), 256 * kKiB);
  EXPECT_EQ(spilled.find(text_of(part_of(data, {4096, 32}))), std::string::npos) << "it is in plain text";

  append(writer.output(), held_back);
  for (int burst = 1; burst < 4; ++burst) answer_r2t();
  EXPECT_EQ(status_of_next(writer), 0);
  EXPECT_TRUE(same(rig::read_range(tgt.file(), {kGiB, 4 * kMiB}), part_of(data, {0, 4 * kMiB})));
  for (int ended = 0; ended < 4;) {
    const rig::RawInitiator::Pdu pdu = reader.expect(Opcode::kDataIn);
    Data& so_far = received[pdu.header.get(iscsi::kTaskTag)];
    ASSERT_EQ(pdu.header.get(iscsi::transfer::kOffset), so_far.size());
    append(so_far, pdu.data);
    ended += pdu.header.get(iscsi::transfer::kHasStatus) ? 1 : 0;
  }
  Data whole;
  for (const auto& entry : received) append(whole, entry.second);
  EXPECT_TRUE(same(whole, data));
}

TEST_F(Crowd, WritersThatTrickleHoldUpNobodyAndAllGetThrough) {
  const Data data = Random(1).bytes(4 * kMiB);
  std::atomic<bool> hurry = false;
  const auto trickle = [&](uint64_t offset) {
    rig::RawInitiator writer(gateway.lun());
    writer.log_in();
    for (uint64_t i = 0; i < 3; ++i) writer.queue(write(writer, {offset + i * data.size(), data.size()}));
    for (int ended = 0; ended < 3;) {
      const Header pdu = writer.receive().value().header;
      if (iscsi::opcode_of(pdu) == Opcode::kResponse) {
        EXPECT_EQ(pdu.get(iscsi::transfer::kStatus), 0);
        ++ended;
        continue;
      }
      for (uint32_t number = 0; number < 256; ++number) {
        const Extent part{pdu.get(iscsi::transfer::kOffset) + number * 4 * kKiB, 4 * kKiB};
        writer.queue(data_out(pdu, pdu.get(iscsi::kTransferTag), number, part.offset, number == 255),
                     part_of(data, part));
        writer.flush();
        if (!hurry) std::this_thread::sleep_for(20ms);
      }
    }
  };
  {
    std::array<std::jthread, 6> writers;
    for (uint64_t i = 0; i < writers.size(); ++i)
      writers[i] = std::jthread(trickle, kGiB + i * 3 * data.size());
    std::this_thread::sleep_for(200ms);
    Initiator initiator(gateway.lun());
    initiator.write(0, data);
    EXPECT_TRUE(same(initiator.read({0, data.size()}), data));
    EXPECT_EQ(gateway.stat("served/writes/requests"), 1U) << "it had to wait for one of theirs";
    hurry = true;
  }
  for (uint64_t i = 0; i < 18; ++i)
    EXPECT_TRUE(same(rig::read_range(tgt.file(), {kGiB + i * data.size(), data.size()}), data));
}

TEST_F(Crowd, AParkedWriteDoesNotHoldUpTheOrderedOneBeforeIt) {
  std::vector<rig::RawInitiator*> readers{&join(), &join(), &join()};
  rig::RawInitiator& writer = join();
  tgt.process().signal(SIGSTOP);
  uint64_t offset = kGiB;
  for (rig::RawInitiator* reader : readers) {
    for (int i = 0; i < 12; ++i) reader->queue(read(*reader, {offset += 2 * kMiB, kMiB}));
    reader->flush();
  }
  std::this_thread::sleep_for(300ms);

  Header ordered = write(writer, {0, kMiB});
  ordered.set(iscsi::command::kAttribute, iscsi::command::Attribute::kOrdered);
  writer.queue(ordered);
  writer.queue(write(writer, {2 * kMiB, 4096}), filled(4096, 1));
  const Data held_back(writer.output().begin() + 2000, writer.output().end());
  writer.output().resize(2000);
  writer.flush();
  std::this_thread::sleep_for(500ms);
  append(writer.output(), held_back);
  writer.flush();
  std::this_thread::sleep_for(100ms);
  tgt.process().signal(SIGCONT);
  EXPECT_EQ(writer.expect(Opcode::kReadyToTransfer).header.get(iscsi::kTaskTag),
            ordered.get(iscsi::kTaskTag));
}

TEST_F(Crowd, AReadThatClaimsToWriteTooReturnsNothing) {
  rig::RawInitiator& initiator = join();
  Header command = read(initiator, {0, 512});
  command.set(iscsi::command::kWrites, true);
  initiator.queue(command, filled(512, 1));
  EXPECT_TRUE(initiator.expect(Opcode::kResponse).data.empty());
}

TEST_F(Crowd, ConnectionsThatNeverLogInKeepNobodyOut) {
  std::vector<io::Fd> silent;
  silent.reserve(1100);
  for (int i = 0; i < 1100; ++i) silent.push_back(rig::connect_to(gateway.lun().port));
  EXPECT_EQ(Initiator(gateway.lun()).test_unit_ready(), "good");
  EXPECT_TRUE(gateway.logs("its place was needed"));
}

}  // namespace
}  // namespace splaygate::test
