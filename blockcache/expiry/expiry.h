#pragma once

#include <functional>
#include <map>

#include "base/block/device.h"
#include "base/extent_set.h"
#include "base/gate.h"
#include "blockcache/expiry/consistency.h"
#include "blockcache/expiry/fingerprint.h"
#include "blockcache/prefetch/prefetch_queue.h"
#include "blockcache/store/cache.h"

namespace splaygate::blockcache {

// Stands in for an origin that cannot say when it changes. It notes each region that is read from the origin,
// and has it invalidated, as a write would, before the oldest of those reads is `ttl` old. Under poll it
// reads the region again first, and lets it live on if nothing has changed.
//
// So only the node at the origin knows of ages, and the copies, wherever they are, need none.
class Expiry : Immovable {
 public:
  class Holder {
   public:
    // All copies of `range` must go, and nothing of it that is on its way may be kept.
    virtual void on_expired(Extent range) = 0;
    // `unfetched` is the time since any of it was last asked of the origin.
    virtual bool is_worth_checking(Extent range, Duration unfetched) = 0;

   protected:
    ~Holder() = default;
  };

  // In regions.
  struct Counts {
    uint64_t checks = 0;
    uint64_t changed = 0;
    uint64_t expired = 0;
    uint64_t unused = 0;  // dropped instead of checked
    uint64_t tracked = 0;
  };

  // Where the origin's parts lie, in order.
  using Parts = std::function<std::vector<Extent>()>;

  Expiry(Scheduler& scheduler, Cache& cache, PrefetchQueue& queue, Device& origin, Holder& holder,
         Parts parts = nullptr);
  ~Expiry() { forget_all(); }

  // Anything but the same again expires the whole volume, unless it stays strict.
  void set(const Consistency& consistency);
  const Consistency& consistency() const { return consistency_; }

  // The only way by which data that may be kept leaves the origin.
  Task<Status> read(ReadRequest request, SliceList& out) {
    return consistency_.expires() ? read_and_note(request, out) : origin_.read(request, out);
  }

  // While this holds, as after the process was frozen, no copy may be served and no lease granted.
  bool overdue() const { return scheduler_.now() >= overdue_at_; }
  Task<> catch_up();

  // For when no copy is left, and nothing that is on its way will be kept.
  void forget_all();

  // No more checks begin, and nothing expires but in catch_up().
  void stop();
  Task<> drained() { return gate_.drained(); }

  Counts counts() const;

 private:
  struct Region : Linked, boost::intrusive::set_base_hook<AutoUnlink> {
    friend bool operator<(const Region& a, const Region& b) { return a.due < b.due; }

    Extent extent;
    uint64_t serial = 0;
    Duration lifetime{};
    Time first_fetched{};
    Time last_fetched{};
    Time current_at{};  // every copy of it is what the origin held at this time, or later
    Time due{};
    bool awaits_check = false;  // when it is due, it is checked. Otherwise it expires then
    Fingerprint fingerprint;
  };
  using Key = std::pair<uint64_t, uint64_t>;  // length and offset

  struct PendingRead : ExtentEntry {
    PendingRead(Extent range, Time time) : ExtentEntry(range), began(time) {}
    Time began;
  };

  Task<Status> read_and_note(ReadRequest request, SliceList& out);
  Duration lifetime_of(Extent range) const;
  Region& region_at(uint64_t offset);
  Region* find(Extent extent);
  void note(Extent range);
  void record(Extent range, Bytes data, uint64_t disk_bytes);
  void schedule(Region& region);
  void erase(Region& region);
  void note_first_due();

  Task<> sweep();
  void sweep_some();
  bool begin_check(Region& region);
  Task<> run_checks();
  Task<> check(Region& region);
  Task<Status> hash_run(Extent run, Fingerprint::PageHashes& hashes);

  Scheduler& scheduler_;
  Time overdue_at_ = kNever;
  Cache::Room& room_;
  PrefetchQueue& queue_;
  Device& origin_;
  Holder& holder_;
  Parts parts_;
  Consistency consistency_;
  Counts counts_;
  Baseline baseline_;
  boost::intrusive::multiset<Region, boost::intrusive::constant_time_size<false>> by_due_;
  LinkedList<Region> unchecked_;
  std::map<Key, Region> regions_;
  ExtentSet<PendingRead> pending_;
  uint64_t last_serial_ = 0;
  size_t checkers_ = 0;
  bool sweeping_ = false;
  bool stopping_ = false;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::blockcache
