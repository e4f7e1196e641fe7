#include "base/block/parallel.h"
#include "gateway/origin/file_origin.h"
#include "gateway/origin/iscsi_origin.h"
#include "tests/support/bytes.h"
#include "tests/support/simulated_time.h"
#include "tools/rig/tgt.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// Left alone, the kernel and tgt both let a read and a change pass each other, or meet inside a sector.
class OriginOverlap : public testing::Test {
 protected:
  static constexpr Extent kRange{0, 4 * kMiB};
  static constexpr Extent kTail{kRange.length - 4096, 4096};

  Task<> read_around_changes(origin::Origin& origin) {
    co_await origin.start();
    uint8_t before = 0;
    for (uint8_t round = 1; round <= 20 && !HasFailure(); ++round) {
      const uint8_t after = round % 4 == 0 ? 0 : round;
      WriteOp change = WriteOp::write(0, Slice::copy_of(filled(kRange.length, after)));
      if (after == 0) change = WriteOp::discard(kRange);
      SliceList earlier;
      SliceList later;
      Parallel all(loop.scheduler());
      // A kernel may do all in turn by itself until something has to wait for the disk.
      for (uint64_t i = 1; i <= 4; ++i)
        all.start(
            origin.change(WriteOp::write(i * kRange.length, Slice::copy_of(filled(4096, round)), true)));
      all.start(origin.read(kRange, earlier));
      all.start(origin.change(change));
      all.start(origin.read(kTail, later));
      const Status status = co_await all.finish();
      EXPECT_EQ(status, Status::kOk);
      EXPECT_TRUE(same(data_of(earlier), filled(kRange.length, before)));
      EXPECT_TRUE(same(data_of(later), filled(kTail.length, after)));
      before = after;
    }
    co_await origin.stop();
  }

  const rig::Tgt tgt{{.bytes = 5 * kRange.length}};
  io::Loop loop;
  KeptLog log;
};

TEST_F(OriginOverlap, AFileSeesAChangeAndTheReadsAroundItInTurn) {
  origin::FileOrigin file(loop, log, {.volume = "disk", .path = tgt.file()});
  loop.run(read_around_changes(file));
}

TEST_F(OriginOverlap, ATargetSeesAChangeAndTheReadsAroundItInTurn) {
  Budget memory(loop.scheduler(), 64 * kMiB);
  const origin::IscsiLink::Login login{*origin::IscsiUrl::parse(tgt.lun().url()), "iqn.2026-12.test:home", 1};
  origin::IscsiOrigin target(loop, log, {"disk", login, 20s}, memory);
  loop.run(read_around_changes(target));
}

}  // namespace
}  // namespace splaygate::test
