#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "base/block/device.h"
#include "base/range_set.h"
#include "base/result.h"
#include "base/time.h"

namespace splaygate::blockcache {

// What the blocks in a disk tier were valid for, which a restart must know before it serves them. It is
// stored.
struct ValidityToken {
  enum class Kind : uint64_t { kCaughtUp, kAtHome, kExpiring };

  // All changes up to this one, in this log of the home's, had been heard of. Outside a chain both are 0.
  static ValidityToken caught_up_to(uint64_t log_id, uint64_t change, uint64_t ownership = 0) {
    return {log_id, change, Kind::kCaughtUp, ownership};
  }
  // The node was the home in this generation, of the chain that was founded then, and so saw every change.
  static ValidityToken at_home(uint64_t founded, uint64_t generation) {
    return {founded, generation, Kind::kAtHome};
  }
  // The blocks were to expire, and none that is restored may be served.
  static ValidityToken expiring() { return {0, 0, Kind::kExpiring}; }

  bool operator==(const ValidityToken&) const = default;

  uint64_t series = 0;
  uint64_t position = 0;
  Kind kind = Kind::kCaughtUp;
  // Unless it is 0, the node was the confirmed owner under the roles that it stands for. Later changes were
  // its own, and each was secured in the disk cache before it was acknowledged.
  uint64_t ownership = 0;
};

// One volume's blocks in the disk tier. Ranges are whole 512-byte units. Any block may go at any time, and
// a fault is a miss. No call uses the sink before it returns. For one thread only.
class DiskCache : Immovable {
 public:
  // Receives up to 16 KiB that were held until this call, and are checked. `data` is valid during the
  // call, which may use the disk cache but not replace its sink.
  using Sink = std::function<void(uint64_t offset, Bytes data)>;

  struct Counts {
    uint64_t hits = 0;
    uint64_t hit_bytes = 0;
    uint64_t held_bytes = 0;
    uint64_t hole_bytes = 0;    // of those, the zeroes that take no room
    uint64_t pinned_bytes = 0;  // the room that it takes, if it is pinned
  };

  virtual ~DiskCache() = default;

  // Says which disk the volume is. Nothing is stored, found or read before the first call. Blocks of
  // another disk are dropped, and so are those past the end, or all if the disk has shrunk. Cheap if nothing
  // changed.
  virtual void use_disk(const DiskInfo& disk) = 0;

  // Copies the parts of `data` that are not held yet, unless the medium is behind. The data must be clean
  // and current.
  virtual void put(uint64_t offset, Bytes data) = 0;
  // False before use_disk(), and once the medium has failed.
  virtual bool takes_blocks() const = 0;
  // Ends once about `bytes` can be put without being ignored, or at the deadline.
  virtual Task<> room(uint64_t bytes, Time deadline) = 0;

  // A hint that reads at these offsets are about to come.
  virtual void anticipate(std::span<const uint64_t> /*offsets*/) const {}
  // The lowest run of `range` that is held, empty if there is none.
  virtual Extent find(Extent range) const = 0;
  // Where that run begins, or the range's end. It is quick however long the run is.
  virtual uint64_t next_held(Extent range) const {
    const Extent run = find(range);
    return run.empty() ? range.end() : run.offset;
  }

  // Appends the whole range to `out`, or leaves `out` alone and yields false. The bytes were
  // held from the call to its end.
  virtual Task<bool> read(Extent range, SliceList& out) = 0;
  // Forgets `range` at once, and durably soon. Up to 7 KiB on either side may go with it.
  virtual void drop(Extent range) = 0;

  // A restart can bring back what was dropped lately. After secure(), that is among the restored doubts if it
  // lies in `range` and is dropped within a second. After commit(), it does not come back, and what a pinned
  // disk cache was given does. Each yields false if that cannot be had.
  virtual Task<bool> secure(Extent range) = 0;
  virtual Task<bool> commit() = 0;

  // Adds to `doubts` where the restored blocks may be outdated, and from then on reads that set to learn when
  // they are not any more.
  virtual void share_doubts(std::shared_ptr<RangeSet> doubts) = 0;

  // `range` has been added to that set. A restart that restores a later token restores the doubt too.
  virtual void note_doubt(Extent range) = 0;

  // If a restart restores `token`, it restores nothing that was dropped before this call.
  virtual void set_validity(const ValidityToken& token) = 0;
  // A disk cache that is not guarded restores blocks only together with a token.
  virtual std::optional<ValidityToken> restored_validity() const = 0;

  // Visits, in order, runs of whole granules that cover all that is held, even before use_disk(). `visit`
  // must not change the disk cache.
  virtual void for_each_held(uint64_t granule_bytes, const std::function<void(Extent)>& visit) const = 0;
  virtual Counts counts() const = 0;

  // Where evicted blocks go, as far as there is time to read them. Empty for nowhere.
  virtual void set_sink(Sink sink) = 0;

  // How much it could take without evicting any of that.
  virtual uint64_t capacity_bytes() const { return 0; }

  // A pinned disk cache is never evicted, also after a restart. It has `bytes` reserved, of pin_room().
  virtual uint64_t pin_room() const { return 0; }
  virtual void pin(uint64_t /*bytes*/) {}
  virtual void unpin() {}
  virtual bool is_pinned() const { return false; }

  // The rest is for a pinned one. It takes no more once it has filled pin_room().
  virtual bool is_full() const { return false; }

  // Holds `range` as zeroes, as put() would.
  virtual void put_hole(Extent /*range*/) {}

  // The lowest part of `range` that is held as one hole.
  virtual Extent find_hole(Extent /*range*/) const { return {}; }

  // Cuts its blocks at the ends of `range`, so that a drop takes nothing else along.
  virtual Task<> split(Extent /*range*/) { co_return; }

  // Covers what was dropped since the last call.
  virtual RangeSet take_dropped() { return RangeSet(); }
};

}  // namespace splaygate::blockcache
