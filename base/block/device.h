#pragma once

#include <array>
#include <string_view>

#include "base/extent.h"
#include "base/immovable.h"
#include "base/slice.h"
#include "base/task.h"
#include "base/time.h"

namespace splaygate {

// The most that one read or write may cover, and any other change.
inline constexpr uint64_t kMaxTransferBytes = 4 * kMiB;
inline constexpr uint64_t kMaxDiscardBytes = 512 * kMiB;

enum class Status : uint8_t {
  kOk,
  kNotReady,     // the disk has not been seen yet, or is not the one that it was
  kUnreachable,  // no answer in time; a change may or may not have happened
  kMediumError,
  kNoSpace,
  kWriteProtected,
  kOutOfRange,
  kWritesLost,  // of a flush: changes that were acknowledged are gone
  kFailed,
  kBusy,         // not tried, for lack of memory; ask again
  kOriginBusy,   // the origin keeps saying so
  kMiscompare,   // a write's condition does not hold, and nothing was changed
  kUnsupported,  // by the origin, or by a node of an earlier release; nothing was changed
};

constexpr std::string_view describe(Status status) {
  constexpr std::array<std::string_view, 13> kTexts{
      "ok",           "not ready",   "unreachable", "medium error", "no space left", "write-protected",
      "out of range", "writes lost", "failed",      "busy",         "origin busy",   "miscompare",
      "not supported"};
  return kTexts[static_cast<size_t>(status)];
}

using DiskIdentity = std::array<uint8_t, 16>;

// A hash of an iSCSI target's name and a LUN. Stock targets give different disks one identity, and this tells
// them apart. It is 0 for a file, and where it has passed through a release that did not know it.
using TargetLun = uint64_t;

constexpr bool may_be_same_lun(TargetLun a, TargetLun b) { return a == b || a == 0 || b == 0; }

struct DiskInfo {
  bool is_valid() const {
    return (sector_bytes == 512 || sector_bytes == 4096) && bytes > 0 && bytes <= kMaxVolumeBytes &&
           bytes % sector_bytes == 0 && physical_exponent < 16;
  }
  bool is_same_disk(const DiskInfo& other) const {
    return identity == other.identity && sector_bytes == other.sector_bytes &&
           may_be_same_lun(target_lun, other.target_lun);
  }
  // Whether what was meant for `earlier` may go to it unasked. One that has shrunk may be another disk under
  // the same name.
  bool is_still(const DiskInfo& earlier) const { return is_same_disk(earlier) && bytes >= earlier.bytes; }

  // Whether `range` is whole sectors of it, and not empty.
  bool holds(Extent range) const {
    return !range.empty() && range.end() <= bytes && (range.offset | range.length) % sector_bytes == 0;
  }

  uint64_t bytes = 0;
  uint32_t sector_bytes = 512;
  uint8_t physical_exponent = 0;  // log2 of the sectors per physical block
  uint16_t lowest_aligned_sector = 0;
  bool read_only = false;
  bool can_discard = false;
  bool discard_zeroes = false;  // discarded sectors read as zeroes
  uint32_t discard_granularity_sectors = 1;
  DiskIdentity identity{};
  TargetLun target_lun = 0;

  friend bool operator==(const DiskInfo&, const DiskInfo&) = default;
};

// Whom a request is for, and so how urgent it is where requests share a link.
enum class IoClass : uint8_t {
  kDemand,      // an initiator waits for it
  kControl,     // leases, invalidations, pings
  kPrefetch,    // a prediction, until somebody waits for it
  kBackground,  // destaging, warming, refreshing, migration
};

inline constexpr size_t kIoClasses = 4;
// In the order of IoClass.
inline constexpr std::array<std::string_view, kIoClasses> kIoClassNames{"demand", "control", "prefetch",
                                                                        "background"};

// What a range must hold for a write to it to happen.
struct Comparison {
  Slice expected;
  uint64_t first_difference = 0;  // after kMiscompare, in bytes from the start
};

// Anything that alters a disk's contents. Stages order and invalidate all kinds alike.
struct WriteOp {
  enum class Kind : uint8_t {
    kWrite,
    kDiscard,  // a hint: each sector may keep its contents, or read as anything
    kFill,     // `data` is one sector, for each of the range
    kZero,     // the range reads as zeroes, and may be deallocated
  };

  static WriteOp write(uint64_t offset, Slice data, bool fua = false) {
    const Extent extent{offset, data.size()};
    return {Kind::kWrite, extent, std::move(data), fua};
  }
  static WriteOp discard(Extent extent) { return {Kind::kDiscard, extent, {}, false}; }
  static WriteOp fill(Extent extent, Slice sector) { return {Kind::kFill, extent, std::move(sector), false}; }
  static WriteOp zero(Extent extent) { return {Kind::kZero, extent, {}, false}; }

  // The same change to a part of its range. It must have no condition.
  WriteOp part(Extent piece) const {
    return {kind,
            piece,
            kind == Kind::kWrite ? data.part(piece.offset - extent.offset, piece.length) : data,
            fua,
            io_class,
            nullptr,
            initiator};
  }
  WriteOp in_class(IoClass other) const { return {kind, extent, data, fua, other, condition, initiator}; }

  Kind kind = Kind::kWrite;
  Extent extent;
  Slice data;
  bool fua = false;  // of a write: durable before it is acknowledged
  IoClass io_class = IoClass::kDemand;
  // Of a write, and the caller's until that ends. Whoever orders the volume's changes checks it, and passes
  // on a plain write.
  Comparison* condition = nullptr;
  uint64_t initiator = 0;  // as in ReadRequest
};

// A run of sectors that are all mapped, or all not.
struct Allocation {
  uint64_t bytes = 0;
  bool mapped = true;  // or not known to be otherwise
};

// A range to read, and for whom. Predictors tell their readers apart by it, and links give each its turn.
struct ReadRequest {
  // NOLINTNEXTLINE(google-explicit-constructor): most reads are for nobody in particular
  ReadRequest(Extent wanted, uint64_t reader = 0, IoClass its_class = IoClass::kDemand)
      : range(wanted), initiator(reader), io_class(its_class) {}

  Extent range;
  uint64_t initiator;
  IoClass io_class;
};

// The asynchronous block interface. Origins implement it, and so does each stage on top of them.
//
// Ranges are whole sectors inside the disk, and not empty. Operations may run concurrently and end in any
// order, and each ends within a bounded time. A read sees every change that ended before it began.
class Device : Immovable {
 public:
  class Watcher {
   public:
    // What was read from, or written to, `range` may no longer be what the device holds.
    virtual void on_stale(Extent range) = 0;
    // The disk has become known, or is described differently now.
    virtual void on_disk_changed() {}

   protected:
    ~Watcher() = default;
  };

  virtual ~Device() = default;

  // Null while the disk is not ready. What it points to can change whenever the caller waits.
  virtual const DiskInfo* disk() const = 0;
  bool has_disk(const DiskInfo& meant) const { return disk() != nullptr && disk()->is_still(meant); }

  // Reads without waiting or allocating, if the whole range is at hand. Otherwise it changes nothing.
  [[nodiscard]] virtual bool try_read(ReadRequest /*request*/, SliceList& /*out*/) { return false; }
  // Whether a read, or a write, of the range would need no other machine now.
  virtual bool is_local(Extent /*range*/, bool /*to_write*/) { return false; }

  // Says where the next reads will begin, so that they can be looked up side by side. It changes nothing.
  virtual void anticipate(std::span<const uint64_t> /*offsets*/) {}

  // Appends the range to `out`, whose contents mean nothing after a failure.
  virtual Task<Status> read(ReadRequest request, SliceList& out) = 0;
  // After a failure each sector holds either its old or its new contents.
  virtual Task<Status> change(WriteOp change) = 0;
  // Makes durable every change that ended before the call.
  virtual Task<Status> flush() = 0;

  // How `range` begins: a run of at least one sector, inside it.
  virtual Task<Status> allocation(Extent range, Allocation& out);

  // Checks that the origin can read `range`, without fetching it if that can be avoided. It can be as
  // long as a discard.
  virtual Task<Status> verify(Extent range);

  // Loads `range` into the cache, if there is one. In the background it may be of any length, and be cut
  // short.
  virtual Task<Status> warm(Extent range, bool in_background);

  // When data last moved on the way to the origin. While it does, a command that waits for its turn is not
  // timed out.
  virtual Time last_progress() const { return {}; }

  void set_watcher(Watcher* watcher) { watcher_ = watcher; }

 protected:
  void report_stale(Extent range) {
    if (watcher_ != nullptr) watcher_->on_stale(range);
  }
  void report_disk_changed() {
    if (watcher_ != nullptr) watcher_->on_disk_changed();
  }

 private:
  Watcher* watcher_ = nullptr;
};

// A device on top of another. It passes on whatever a subclass does not override.
class Stage : public Device, public Device::Watcher {
 public:
  explicit Stage(Device& next) : next_(&next) { next.set_watcher(this); }
  ~Stage() override { next_->set_watcher(nullptr); }

  const DiskInfo* disk() const override { return next_->disk(); }
  bool try_read(ReadRequest request, SliceList& out) override { return next_->try_read(request, out); }
  bool is_local(Extent range, bool to_write) override { return next_->is_local(range, to_write); }
  void anticipate(std::span<const uint64_t> offsets) override { next_->anticipate(offsets); }
  Task<Status> read(ReadRequest request, SliceList& out) override { return next_->read(request, out); }
  Task<Status> change(WriteOp change) override { return next_->change(std::move(change)); }
  Task<Status> flush() override { return next_->flush(); }
  Task<Status> allocation(Extent range, Allocation& out) override { return next_->allocation(range, out); }
  Task<Status> verify(Extent range) override { return next_->verify(range); }
  Task<Status> warm(Extent range, bool in_background) override { return next_->warm(range, in_background); }
  Time last_progress() const override { return next_->last_progress(); }

  void on_stale(Extent range) override { report_stale(range); }
  void on_disk_changed() override { report_disk_changed(); }

 protected:
  Device& next() const { return *next_; }
  // What is under way goes on where it began.
  void set_next(Device& next) {
    next_ = &next;
    next.set_watcher(this);
  }

 private:
  Device* next_;
};

}  // namespace splaygate
