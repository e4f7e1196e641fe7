#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "base/mapping.h"
#include "base/result.h"
#include "base/slice.h"
#include "blockcache/policy/retention.h"
#include "blockcache/store/block_pool.h"
#include "blockcache/store/disk_cache.h"
#include "blockcache/store/index.h"
#include "blockcache/store/prefetch_ledger.h"
#include "blockcache/store/space.h"

namespace splaygate::blockcache {

// Blocks of any number of volumes in one arena. It holds what it is given and knows nothing of where
// that came from. Ranges are whole sectors of their volume. Any part of a range may go uncached, but
// after write() or drop() none of the range's older bytes can be found.
//
// A slice from the cache pins its block: the bytes stay as they are. A pinned block that is changed or
// evicted leaves the index at once, and frees its space with the last slice. Slices must go before the
// cache does. For one thread only.
class Cache final : private BufferOwner {
 public:
  static constexpr uint64_t kMinArenaBytes = 64 * kKiB;
  static constexpr uint64_t kMaxArenaBytes = kTiB;
  static constexpr uint64_t kDefaultArenaBytes = 256 * kMiB;

  // Once this share of the arena lies in gaps, a run is cut into blocks that fit them.
  static constexpr uint32_t kTolerableWasteDivisor = 64;
  // Pins can keep an eviction from making room. After this many victims the block goes uncached.
  static constexpr int kMaxVictims = 16;

  // Receives a block, but not a spare, as it is evicted. `data` is valid during the call, which must not use
  // the cache.
  using EvictionHook = std::function<void(const Block& block, Bytes data)>;

  struct Usage {
    uint64_t arena_bytes = 0;
    uint64_t used_bytes = 0;
    uint64_t spare_bytes = 0;
    uint64_t blocks = 0;
    uint64_t evictions = 0;
  };

  // The cached bytes of one block that lie in a range.
  struct Piece {
    Extent extent;
    Slice data;
  };

  // The part of one block that lies in a range, and how the block has been used.
  struct Use {
    Extent extent;
    uint8_t reads = 0;         // since it was stored, as far as the policy counts
    uint64_t last_access = 0;  // by clock()
  };

  // For the regions of all volumes whose copies expire, at about 260 bytes each.
  struct Room {
    size_t limit = 30'720;
    size_t used = 0;
  };

  // For simulations, kNone makes the same choices without an arena. Its slices hold arbitrary bytes.
  enum class Contents { kKept, kNone };

  enum class Adjustment { kUnderWay, kHeldByPins, kDone };

  // The arena can grow up to `ceiling_bytes`, which costs only addresses.
  Cache(uint64_t arena_bytes, PolicyKind policy, Contents contents = Contents::kKept,
        uint64_t ceiling_bytes = 0);

  VolumeId add_volume();
  // Blocks of the volume are cut at multiples of this from now on. The default is 512.
  void set_sector_bytes(VolumeId volume, uint32_t bytes);
  // The volume's evicted blocks go there instead of to the hook, and write() and drop() apply to it too.
  void set_disk_cache(VolumeId volume, DiskCache* disk_cache) {
    volumes_[static_cast<size_t>(volume)].disk_cache = disk_cache;
  }
  DiskCache* disk_cache_of(VolumeId volume) const { return volumes_[static_cast<size_t>(volume)].disk_cache; }
  // `is_busy` says whether the hook has as many blocks as it can pass on for now.
  void set_eviction_hook(EvictionHook hook, std::function<bool()> is_busy = nullptr) {
    on_eviction_ = std::move(hook);
    hook_is_busy_ = std::move(is_busy);
  }
  bool hook_is_busy() const { return hook_is_busy_ && hook_is_busy_(); }
  // One that takes blocks, or null.
  DiskCache* any_disk_cache() const;

  // Appends the whole range to `out` and counts an access, or changes neither and returns false.
  [[nodiscard]] bool read(VolumeId volume, Extent range, SliceList& out);
  // Has the processor load what reads at `offsets` will touch. It changes nothing.
  void anticipate(VolumeId volume, std::span<const uint64_t> offsets) const;

  // The lowest cached piece of `range`, empty if there is none. Not an access.
  Piece find(VolumeId volume, Extent range);
  std::vector<Use> uses(VolumeId volume, Extent range);
  uint64_t clock() const { return retention_.clock(); }
  // Counts a read of whatever part of `range` is cached.
  void touch(VolumeId volume, Extent range);

  // Caches the parts of `data` that are not cached yet. They count no access until they are read.
  void fill(VolumeId volume, uint64_t offset, Bytes data);
  // The same for data that nobody has asked for yet. The volume's ledger records what becomes of it.
  void fill_prefetched(VolumeId volume, uint64_t offset, Bytes data,
                       PredictorKind predictor = PredictorKind::kNone);
  // Caches `data` in place of what was there, as one access.
  void write(VolumeId volume, uint64_t offset, Bytes data);
  void drop(VolumeId volume, Extent range);
  void drop_from_memory(VolumeId volume, Extent range);

  // Says that a scan has read `range`. Blocks that end in it, and that only the scan has used, make room
  // ahead of any block that is in repeated use.
  void pass_over(VolumeId volume, Extent range);

  // A spare is a second copy of what a client holds. Spares go first, but for their small share. One
  // becomes a full block when it is read or written here, when another client asks for it, or by adopt().
  void fill_spare(VolumeId volume, uint64_t offset, Bytes data, ClientId client);
  // Counts a client's read. Blocks that nobody else wants, and that it now has whole, become spares.
  void hand_over(VolumeId volume, Extent range, ClientId client);
  // Makes full blocks of the spares in `range`.
  void adopt(VolumeId volume, Extent range);

  // The block that storing `bytes` would evict first, or null if that needs no full block to go.
  const Block* victim_for(uint64_t bytes);
  // Evicts one block, as if its space were needed. False if none is left.
  bool evict_one(bool past_the_disk = false);

  // These two set a goal, at any time, and adjust() works towards it. A failure changes nothing. Without
  // contents, the size is fixed.
  [[nodiscard]] std::optional<Failure> set_size(uint64_t arena_bytes);
  void set_policy(PolicyKind policy);
  // Does a bounded step, typically of 0.1 ms. kHeldByPins: all is done, but that pinned blocks keep their own
  // pages from the kernel until a later call.
  Adjustment adjust();
  uint64_t arena_bytes() const { return arena_units_ * kUnitBytes; }
  PolicyKind policy() const { return retention_.policy(); }
  bool is_shrinking() const { return space_.units() > arena_units_; }

  Usage usage() const;
  uint64_t held_bytes(VolumeId volume) const { return volumes_[static_cast<size_t>(volume)].held_bytes; }
  size_t volumes() const { return volumes_.size(); }
  // For a walk over all blocks that may wait between steps. A record that holds none is null.
  size_t records() const { return pool_.size(); }
  const Block* block_in(size_t record) const { return pool_[record].indexed ? &pool_[record] : nullptr; }
  const PrefetchLedger& prefetch_ledger(VolumeId volume) const {
    return volumes_[static_cast<size_t>(volume)].ledger;
  }
  PrefetchBudget& prefetch_budget(VolumeId volume) { return ledger_of(volume).budget(); }
  // All that has ever been stored. A predicted block that is still unread when unread_lifetime() more has
  // been stored is the first to make room.
  uint64_t stored_bytes() const { return retention_.stored_units() * kUnitBytes; }
  uint64_t unread_lifetime() const { return retention_.trial_units() * kUnitBytes; }
  // The share of what was stored lately that took the place of blocks in repeated use.
  double displacement() const { return std::min(displacement_, 1.0); }
  // How much unread data one reader can have ahead of it and expect to find it still there.
  uint64_t prefetch_room() const { return prefetch_room_; }
  const Space& space() const { return space_; }
  Room& room_for_expiry() { return room_for_expiry_; }

 private:
  // How new blocks enter.
  struct Arrival {
    bool is_access = false;
    bool prefetched = false;
    PredictorKind predictor = PredictorKind::kNone;
    std::optional<ClientId> spare_for{};
  };

  struct VolumeEntry {
    uint32_t sector_bytes = kUnitBytes;
    PrefetchLedger ledger;
    DiskCache* disk_cache = nullptr;
    uint64_t held_bytes = 0;
  };

  void retain(void* token) override { ++static_cast<Block*>(token)->pins; }
  void release(void* token) override;

  uint8_t* memory_of(const Block& block, uint64_t offset) const;
  Slice lend(Block& block, Extent part);
  void count_read(Block& block, Extent part);
  PrefetchLedger& ledger_of(VolumeId volume) { return volumes_[static_cast<size_t>(volume)].ledger; }
  void settle(Block& block, PrefetchLedger::Fate fate);

  template <class Visit>
  void for_each_block(VolumeId volume, Extent range, Visit visit);

  void fill_holes(VolumeId volume, uint64_t offset, Bytes data, Arrival arrival);
  void join_neighbour(VolumeId volume, uint64_t offset, Bytes data, Arrival arrival);
  void insert_run(VolumeId volume, uint64_t offset, Bytes data, Arrival arrival);
  void install(Block& block, VolumeId volume, Extent extent, Block& owner, ArenaOffset position);
  void unindex(Block& block);
  uint64_t next_block_bytes(VolumeId volume, uint64_t run_bytes) const;
  uint64_t fitting_bytes(VolumeId volume, uint64_t run_bytes) const;
  uint64_t first_piece_bytes(VolumeId volume, uint64_t run_bytes, uint64_t limit) const;

  Block* make_room(uint32_t units);
  Block* worse_neighbour(Block& owner);
  Block* evict(Block& block, bool past_the_disk = false);
  void hand_on(Block& block, bool past_the_disk);
  Block* remove(Block& block);
  Block& free_space_of(Block& block);
  void cut(Block& block, Extent range);

  double weight_of(const Block& block) const;
  void rescale_prefetching();
  bool vacate_end();
  void relocate(Block& block);
  Block& succeed(Block& block, Extent part, Block& owner, ArenaOffset position);
  bool pack_record();
  Adjustment discard_some();

  uint32_t arena_units_;  // the goal; `space_` has the end as it is
  uint64_t ceiling_bytes_;
  uint64_t bytes_per_position_;  // 0 without contents: all blocks then lie on top of each other
  uint64_t prefetch_room_ = 0;
  Mapping arena_;
  BlockPool pool_;
  Index index_;
  Space space_;
  Retention retention_;
  std::vector<VolumeEntry> volumes_;
  EvictionHook on_eviction_;
  std::function<bool()> hook_is_busy_;
  Room room_for_expiry_;
  uint64_t evictions_ = 0;
  double displacement_ = 0;
  uint64_t undiscarded_bytes_ = 0;  // below this, unused pages may still be resident
  bool discarded_around_pins_ = false;
};

}  // namespace splaygate::blockcache
