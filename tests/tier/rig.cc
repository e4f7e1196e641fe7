#include "tests/tier/rig.h"

#include "base/text.h"

namespace splaygate::test {

TierRig::TierRig(Remains remains)
    : state(std::move(remains)),
      medium(scheduler, std::move(state.medium)),
      origin(scheduler, state.guarded) {
  document.text = state.document;
}

Task<bool> TierRig::start() {
  tier.emplace(scheduler, log, medium, document, ++state.runs);
  Task<std::optional<Failure>> opening = tier->open(volumes);
  refusal = co_await opening;
  if (refusal) co_return false;
  for (const tier::Tier::VolumeSpec& volume : volumes) {
    tier::VolumeDiskCache& disk_cache = tier->disk_cache(volume.name);
    if (const auto mark = disk_cache.restored_validity()) {
      for (size_t i = mark->series; i < state.marked.history.size(); ++i)
        disk_cache.drop(state.marked.history[i]);
    }
    disk_cache.use_disk(origin.info);
    if (volume.guarded && volume.name == "guarded") guard.emplace(scheduler, disk_cache, origin);
  }
  co_return true;
}

TierRig& TierRig::started() {
  EXPECT_TRUE(await(start())) << refusal->reason;
  return *this;
}

Task<bool> TierRig::stop() {
  if (guard) co_await guard->stop();
  co_await tier->close();
  co_return tier->idle();
}

Remains TierRig::remains_with(Data contents) const {
  Remains left = state;
  left.medium = std::move(contents);
  left.document = document.text;
  return left;
}

Remains TierRig::remains() const { return remains_with(medium.contents); }

Remains TierRig::after_power_cut(Random& random) const {
  return remains_with(medium.after_power_cut(random));
}

Remains TierRig::stopped() {
  EXPECT_TRUE(await(stop()));
  Random random(1);
  return after_power_cut(random);
}

void TierRig::put(blockcache::DiskCache& disk_cache, Extent range) {
  disk_cache.put(range.offset, origin_of(disk_cache).acknowledged.contents(range));
}

void TierRig::fill(blockcache::DiskCache& disk_cache, Extent range, uint64_t block_bytes) {
  await(fill_slowly(disk_cache, range, block_bytes));
}

Task<bool> TierRig::fill_slowly(blockcache::DiskCache& disk_cache, Extent range, uint64_t block_bytes) {
  for (; !range.empty(); range = range.from(range.offset + block_bytes)) {
    co_await tier->room();
    put(disk_cache, range.first(block_bytes));
  }
  co_return true;
}

void TierRig::change_marked(Extent range) {
  OriginState& disk = state.marked;
  disk.history.push_back(range);
  for (Versions* versions : {&disk.issued, &disk.acknowledged, &disk.durable})
    versions->set(range, static_cast<uint32_t>(disk.history.size()));
  marked().drop(range);
}

uint64_t TierRig::served(blockcache::DiskCache& disk_cache, bool live) {
  const OriginState& disk = origin_of(disk_cache);
  uint64_t bytes = 0;
  for (Extent rest{0, origin.info.bytes};;) {
    const Extent run = disk_cache.find(rest).first(64 * kKiB);
    if (run.empty()) return bytes;
    rest = rest.from(run.end());
    SliceList out;
    if (!await(disk_cache.read(run, out))) continue;
    bytes += run.length;
    testing::AssertionResult current = same(flatten(out).bytes(), disk.issued.contents(run));
    for (uint64_t i = run.offset / kTierSector; i < run.end() / kTierSector && !live; ++i) {
      if (disk.durable.of_sector[i] != disk.issued.of_sector[i])
        current = testing::AssertionFailure() << "the origin can still lose it";
    }
    if (!current) {
      ADD_FAILURE() << "stale data in " << run << ": " << current.message();
      return bytes;
    }
  }
}

std::pair<uint64_t, uint64_t> tier_seeds(uint64_t usual) {
  const char* wanted = secure_getenv("SPLAYGATE_SEEDS");
#ifdef __SANITIZE_ADDRESS__
  usual = (usual + 11) / 12;
#endif
  if (wanted == nullptr) return {1, usual};
  const std::vector<std::string_view> ends = split(wanted, '-');
  return {parse_number(ends.front()).value(), parse_number(ends.back()).value()};
}

}  // namespace splaygate::test
