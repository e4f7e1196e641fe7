#include "tests/tier/load.h"

namespace splaygate::test {

TierLoad::TierLoad(TierRig& rig, uint64_t seed)
    : rig_(rig),
      random_(seed),
      slowest_(std::array{5ms, 100ms, 800ms}[seed % 3]),
      recent_{{0, 4 * kKiB}},
      order_(rig.scheduler),
      gate_(rig.scheduler) {
  rig.medium.delay = [this] { return random_.percent(30) ? slowest_ * random_.below(100) / 100 : 10us; };
  rig.origin.delay = [this] { return random_.percent(5) ? 5s : 1ms * random_.below(40); };
}

Task<bool> TierLoad::run(int steps) {
  const bool started = co_await rig_.start();
  if (!started) co_return false;
  for (int i = 0; i < 2; ++i) {
    blockcache::DiskCache* disk_cache = i == 0 ? &rig_.guarded() : &rig_.marked();
    if (random_.percent(50)) continue;
    disk_cache->set_sink([this, disk_cache](uint64_t offset, Bytes data) {
      check(*disk_cache, offset, data);
      ++evictions;
    });
  }
  for (int i = 0; i < 4; ++i) gate_.spawn(act(steps));
  co_await gate_.drained();
  const bool stopped = co_await rig_.stop();
  co_return stopped && !rig_.tier->problem();
}

Duration TierLoad::pause() {
  return random_.percent(6) ? 1ms * random_.below(6000) : 1ms * random_.below(30);
}

// Mostly where something has happened before.
Extent TierLoad::pick(uint64_t max_length) {
  Extent range = random_.extent(rig_.origin.info.bytes, max_length, random_.percent(50) ? 512 : 4096);
  if (random_.percent(60))
    range.offset = recent_[random_.below(recent_.size())].offset + 512 * random_.below(9);
  range.offset = std::min(range.offset, rig_.origin.info.bytes - range.length);
  if (recent_.size() == 24) recent_.erase(recent_.begin());
  recent_.push_back(range);
  return range;
}

void TierLoad::check(blockcache::DiskCache& disk_cache, uint64_t offset, Bytes data) {
  const Extent range{offset, data.size()};
  EXPECT_TRUE(same(data, rig_.origin_of(disk_cache).acknowledged.contents(range))) << range;
}

Task<> TierLoad::act(int steps) {
  for (int step = 0; step < steps; ++step) {
    co_await rig_.scheduler.sleep(pause());
    blockcache::DiskCache& disk_cache = random_.percent(50) ? rig_.guarded() : rig_.marked();
    const uint64_t dice = random_.below(100);
    if (dice < 45) {
      rig_.put(disk_cache, pick(random_.percent(30) ? 400 * kKiB : 16 * kKiB));
    } else if (dice < 70) {
      co_await read(disk_cache);
    } else if (dice < 78) {
      co_await change();
    } else if (dice < 88) {
      rig_.change_marked(random_.percent(3) ? Extent{0, rig_.origin.info.bytes} : pick(64 * kKiB));
    } else if (dice < 98) {
      rig_.set_validity();
    } else {
      disk_cache.drop(random_.percent(10) ? kWholeVolume : pick(64 * kKiB));
    }
  }
}

Task<> TierLoad::change() {
  const Extent range = pick(random_.percent(5) ? 2 * kMiB : 64 * kKiB);
  RangeLock::Claim claim(order_, range);
  co_await claim.granted();
  WriteOp zeroing = WriteOp::zero(range);
  const Status status = co_await rig_.guard->change(zeroing);
  EXPECT_EQ(status, Status::kOk);
}

Task<> TierLoad::read(blockcache::DiskCache& disk_cache) {
  Extent range = pick(128 * kKiB);
  if (random_.percent(80)) range = disk_cache.find(range);
  if (range.empty()) co_return;
  SliceList out;
  const bool hit = co_await disk_cache.read(range, out);
  EXPECT_EQ(size_of(out), hit ? range.length : 0);
  if (!hit) co_return;
  check(disk_cache, range.offset, flatten(out).bytes());
  ++hits;
}

}  // namespace splaygate::test
