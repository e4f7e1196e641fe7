#pragma once

#include "blockcache/tier/tier.h"
#include "blockcache/tier/write_intent_stage.h"
#include "tests/support/memory_state_file.h"
#include "tests/support/simulated_device.h"
#include "tests/support/simulated_time.h"
#include "tests/tier/origin.h"

namespace splaygate::test {

using namespace std::chrono_literals;
using Operation = SimulatedDevice::Operation;

// All that outlasts a run.
struct Remains {
  explicit Remains(uint64_t tier_bytes = 4 * kMiB, uint64_t volume_bytes = 8 * kMiB)
      : medium(tier_bytes), guarded(volume_bytes), marked(volume_bytes) {}

  Data medium;
  std::optional<std::string> document;
  OriginState guarded;
  OriginState marked;
  uint64_t runs = 0;
};

// One run of a tier with two volumes: "guarded", and "marked", which is looked after as a chain would.
class TierRig {
 public:
  explicit TierRig(Remains remains = Remains());

  // Opens the tier, and makes its disk caches ready for use.
  Task<bool> start();
  TierRig& started();
  Task<bool> stop();

  // Runs a task to its end, and the clock no further.
  template <class T>
  T await(Task<T> task) {
    std::optional<T> result;
    Gate own(scheduler);
    own.spawn(store_result(std::move(task), result));
    for (scheduler.run(); !result && scheduler.next_deadline() != kNever; scheduler.run())
      scheduler.advance(scheduler.next_deadline());
    return std::move(result).value();
  }
  void pass(Duration time) { run_clock(scheduler, scheduler.now() + time); }

  // What a kill leaves now, but for the origins, which stay as they are.
  Remains remains() const;
  Remains after_power_cut(Random& random) const;
  Remains stopped();

  tier::VolumeDiskCache& guarded() { return tier->disk_cache("guarded"); }
  tier::VolumeDiskCache& marked() { return tier->disk_cache("marked"); }
  OriginState& origin_of(const blockcache::DiskCache& disk_cache) {
    return &disk_cache == &guarded() ? state.guarded : state.marked;
  }

  // Puts current data, without waiting.
  void put(blockcache::DiskCache& disk_cache, Extent range);
  // The same, in blocks, and waiting for room.
  void fill(blockcache::DiskCache& disk_cache, Extent range, uint64_t block_bytes = 16 * kKiB);
  Status change(Extent range) { return await(guard->change(WriteOp::zero(range))); }
  void change_marked(Extent range);
  // The tier stores any kind as it is.
  static blockcache::ValidityToken token_after(uint64_t changes) {
    return {changes, 2, blockcache::ValidityToken::Kind{3}};
  }
  void set_validity() { marked().set_validity(token_after(state.marked.history.size())); }

  // Reads all that a disk cache holds, and yields how much it got. Fails the test if any of it could be
  // stale: if the origin has other data, or, unless `live`, could have after a power cut.
  uint64_t served(blockcache::DiskCache& disk_cache, bool live = false);

  Scheduler scheduler;
  KeptLog log;
  Remains state;
  SimulatedDevice medium;
  MemoryStateFile document;
  VersionedOrigin origin;
  std::vector<tier::Tier::VolumeSpec> volumes{{"guarded", true}, {"marked", false}};
  std::optional<Failure> refusal;
  std::optional<tier::Tier> tier;
  std::optional<tier::WriteIntentStage> guard;

 private:
  Task<bool> fill_slowly(blockcache::DiskCache& disk_cache, Extent range, uint64_t block_bytes);
  Remains remains_with(Data contents) const;
};

// The first and last seed: those of SPLAYGATE_SEEDS, such as 1-1000, or else 1 to `usual`.
std::pair<uint64_t, uint64_t> tier_seeds(uint64_t usual);

}  // namespace splaygate::test
