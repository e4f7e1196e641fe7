#include "base/block/unflushed.h"

#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::origin {
namespace {

using namespace test;

TEST(Unflushed, HoldsExactlyTheNewestUnflushedChangeToEachSector) {
  struct Kept {
    uint8_t value = 0;
    Unflushed::Mark mark = 0;
  };
  constexpr uint64_t kSectors = 64;
  Scheduler scheduler;
  Budget budget(scheduler, kMiB);
  Account account(budget);
  Unflushed unflushed;
  std::array<Kept, kSectors> model{};
  Unflushed::Mark flushed = 0;
  Random random(1);

  for (int step = 0; step < 2000; ++step) {
    const Extent range = random.extent(kSectors * 512, 8 * kKiB);
    const auto value = static_cast<uint8_t>(random.between(1, 255));
    const auto set = [&](Kept kept) { std::fill_n(&model[range.offset / 512], range.length / 512, kept); };
    if (random.percent(10)) {
      flushed = random.between(flushed, unflushed.mark());
      unflushed.forget_up_to(flushed);
    } else if (random.percent(30)) {
      unflushed.supersede(range);
      set({});
    } else {
      unflushed.add(WriteOp::write(range.offset, Slice::copy_of(filled(range.length, value))),
                    account.try_take(1).value());
      set({value, unflushed.mark()});
    }

    Data replayed(kSectors * 512);
    for (const WriteOp& change : unflushed.changes())
      overwrite(replayed, change.extent.offset, change.data.bytes());
    for (uint64_t sector = 0; sector < kSectors; ++sector) {
      ASSERT_EQ(replayed[sector * 512], model[sector].mark > flushed ? model[sector].value : 0)
          << "step " << step;
    }
    ASSERT_EQ(account.held(), unflushed.mark() - flushed);
  }
}

}  // namespace
}  // namespace splaygate::origin
