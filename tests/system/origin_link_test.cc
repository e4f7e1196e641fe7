// An iSCSI origin at the far end of a narrow link.

#include "gateway/origin/iscsi_origin.h"
#include "tests/support/random.h"
#include "tests/support/simulated_time.h"
#include "tests/system/fixture.h"
#include "tests/system/iscsi_proxy.h"
#include "tools/rig/relay.h"

namespace splaygate::test {
namespace {

class OriginLink : public testing::Test {
 protected:
  static constexpr Extent kElsewhere{8 * kMiB, 4096};

  void open(Duration timeout, const rig::Lun& lun) {
    const origin::IscsiLink::Login login{*origin::IscsiUrl::parse(lun.url()), "iqn.2026-12.test:home", 1};
    device.emplace(loop, log, origin::IscsiSession::Options{"disk", login, timeout}, memory);
  }
  void open(Duration timeout) { open(timeout, proxy.lun().via(relay.port())); }

  // `script` may wait for what it has started in `beside`.
  void run(const std::function<Task<>()>& script) { loop.run(start_and_stop(script)); }
  Task<> start_and_stop(const std::function<Task<>()>& script) {
    co_await device->start();
    co_await script();
    co_await device->abandon();
    co_await beside.drained();
  }

  void set_rate(double megabits) { modem->set_rates({rig::mbit(megabits), rig::mbit(megabits)}); }

  Task<> expect(Task<Status> operation, Status expected = Status::kOk) const {
    const Status status = co_await operation;
    EXPECT_EQ(status, expected) << log.text;
  }
  Task<> expect_contents(ReadRequest request) {
    SliceList out;
    co_await expect(device->read(request, out));
    EXPECT_TRUE(same(data_of(out), part_of(model, request.range))) << request.range;
  }
  Task<Status> write(Extent range, bool fua = false) {
    const Data data = random.bytes(range.length);
    overwrite(model, range.offset, data);
    return device->change(WriteOp::write(range.offset, Slice::copy_of(data), fua));
  }
  bool has_arrived(Extent range) const {
    return same(rig::read_range(tgt.file(), range), part_of(model, range));
  }

  void cut() {
    relay.set_state(rig::Relay::State::kCut);
    modem->drop_abandoned();
    relay.set_state(rig::Relay::State::kOpen);
  }
  // Leaves `range` written, and forgotten by the origin. No flush gets in between, however slow the machine.
  Task<> write_and_lose(Extent range) {
    proxy.answer(scsi::Opcode::kSynchronizeCache10, IscsiProxy::Answer::of_status(kBusyStatus));
    co_await expect(write(range));
    relay.set_state(rig::Relay::State::kCut);
    rig::write_range(tgt.file(), range.offset, filled(range.length, 0));
    proxy.set_script({});
    relay.set_state(rig::Relay::State::kOpen);
  }
  Task<> wait_for(std::function<bool()> condition) {
    for (const Time limit = rig::now() + 30s; !condition() && rig::now() < limit;)
      co_await loop.scheduler().sleep(5ms);
    EXPECT_TRUE(condition()) << log.text;
  }

  static constexpr uint8_t kBusyStatus = 8;

  const rig::Tgt tgt{{}};
  IscsiProxy proxy{tgt.lun()};
  const std::shared_ptr<rig::Modem> modem = std::make_shared<rig::Modem>(rig::Modem::Rates{});
  rig::Relay relay{proxy.lun().port, 10ms, modem};
  Random random{1};
  Data model = filled(tgt.options.bytes, 0);
  io::Loop loop;
  KeptLog log;
  Budget memory{loop.scheduler(), 64 * kMiB};
  std::optional<origin::IscsiOrigin> device;
  Gate beside{loop.scheduler()};
};

TEST_F(OriginLink, CommandsThatTakeLongerThanTheTimeoutSucceedWhileDataMoves) {
  set_rate(4);
  open(1s);
  run([&]() -> Task<> {
    beside.spawn(expect(write({0, kMiB})));
    co_await expect_contents(Extent{kMiB - 4096, 4096});
    EXPECT_TRUE(has_arrived({0, kMiB}));
    EXPECT_EQ(proxy.sessions(), 1U);
  });
}

TEST_F(OriginLink, ASmallReadEndsBeforeAnotherSessionsEarlierScan) {
  set_rate(8);
  open(20s);
  run([&]() -> Task<> {
    for (uint64_t i = 0; i < 2; ++i) beside.spawn(expect_contents({{i * 512 * kKiB, 512 * kKiB}, 1}));
    co_await wait_for([&] { return modem->carried().down > 64 * kKiB; });
    co_await expect_contents({kElsewhere, 2});
    EXPECT_LT(modem->carried().down, kMiB);
    co_await beside.drained();
  });
}

TEST_F(OriginLink, ReadsAndWritesGoOnDuringASlowResendAndNeverMeetWhatItHadForgotten) {
  constexpr Extent kKept{0, kMiB};
  constexpr Extent kRewritten{kKept.end() - 16 * kKiB, 4096};
  open(20s);
  run([&]() -> Task<> {
    co_await write_and_lose(kKept);
    set_rate(4);
    co_await expect_contents(kElsewhere);
    co_await expect(write(kRewritten, true));
    co_await expect_contents(Extent{kKept.end() - 32 * kKiB, 64 * kKiB});
    EXPECT_FALSE(has_arrived(kKept));
    EXPECT_EQ(device->problem(), "");
    set_rate(0);
    co_await expect(device->flush());
    EXPECT_TRUE(has_arrived(kKept));
  });
}

TEST_F(OriginLink, WhatAFlushOnTheWayHasCoveredIsNotResentAfterAFurtherCut) {
  constexpr Extent kKept{0, kMiB};
  open(20s);
  run([&]() -> Task<> {
    co_await write_and_lose(kKept);
    set_rate(2);
    const uint64_t flushes = proxy.commands(scsi::Opcode::kSynchronizeCache10);
    // The second is sent only once the first has been answered.
    co_await wait_for([&] { return proxy.commands(scsi::Opcode::kSynchronizeCache10) >= flushes + 2; });
    cut();
    rig::write_range(tgt.file(), 0, filled(4096, 7));
    overwrite(model, 0, filled(4096, 7));
    set_rate(0);
    co_await expect(device->flush());
    EXPECT_TRUE(has_arrived(kKept));
  });
}

TEST_F(OriginLink, AFlushOnTheWayThatFailsHasEverythingResent) {
  constexpr Extent kKept{0, kMiB};
  open(20s);
  run([&]() -> Task<> {
    co_await write_and_lose(kKept);
    set_rate(2);
    proxy.set_script({.answer = [&, failed = false](const scsi::Cdb& cdb, iscsi::Header&) mutable {
      std::optional<IscsiProxy::Answer> answer;
      if (scsi::Opcode{cdb.get(scsi::kOpcode)} != scsi::Opcode::kSynchronizeCache10 ||
          std::exchange(failed, true))
        return answer;
      rig::write_range(tgt.file(), 0, filled(4096, 0));
      set_rate(0);
      answer = IscsiProxy::Answer::of_sense(3, 0x0c00);
      return answer;
    }});
    co_await expect(device->flush());
    EXPECT_TRUE(has_arrived(kKept));
  });
}

TEST_F(OriginLink, AnOriginThatHangsFailsWhatIsOnTheLinkAndWhatWaitsForATurn) {
  set_rate(4);
  open(1s);
  run([&]() -> Task<> {
    SliceList out;
    beside.spawn(expect(device->read(Extent{kMiB, 4 * kMiB}, out), Status::kUnreachable));
    beside.spawn(expect(write({0, kMiB}), Status::kUnreachable));
    co_await wait_for([&] { return device->last_progress() != Time(); });
    relay.set_state(rig::Relay::State::kSilent);
    co_await wait_for([&] { return beside.empty(); });
    relay.set_state(rig::Relay::State::kCut);
    co_await beside.drained();
  });
}

TEST_F(OriginLink, ACommandThatItKeepsRefusingFailsThoughOthersGetOn) {
  open(1s);
  run([&]() -> Task<> {
    proxy.answer(scsi::Opcode::kWrite10, IscsiProxy::Answer::of_status(0x28));
    beside.spawn(expect(write({0, 4096}), Status::kUnreachable));
    for (const Time limit = rig::now() + 30s; !beside.empty() && rig::now() < limit;)
      co_await expect_contents(kElsewhere);
    EXPECT_TRUE(beside.empty());
  });
}

TEST_F(OriginLink, OneThatIsNearGetsWholeCommandsUntilItHasALimit) {
  open(20s, proxy.lun());
  run([&]() -> Task<> {
    // A busy machine can make the first few answers look far.
    for (int i = 0; i < 200; ++i) co_await expect_contents(kElsewhere);
    const uint64_t reads = proxy.commands(scsi::Opcode::kRead10);
    co_await expect_contents(Extent{0, kMiB});
    EXPECT_EQ(proxy.commands(scsi::Opcode::kRead10), reads + 1);

    device->set_limit(rig::mbit(8));
    const Time start = rig::now();
    co_await expect_contents({{0, 256 * kKiB}, 0, IoClass::kPrefetch});
    EXPECT_GT(rig::now() - start, 200ms);
    const traffic::LinkScheduler::Figures received = device->link_figures()->received;
    EXPECT_EQ(received.limit, rig::mbit(8));
    EXPECT_EQ(received.bytes[static_cast<size_t>(IoClass::kDemand)], kMiB + 200 * kElsewhere.length);
    EXPECT_EQ(received.bytes[static_cast<size_t>(IoClass::kPrefetch)], 256 * kKiB);
  });
}

}  // namespace
}  // namespace splaygate::test
