#pragma once

#include "base/range_lock.h"
#include "blockcache/expiry/expiry.h"
#include "blockcache/prefetch/layout.h"
#include "blockcache/volume/cached_volume.h"

namespace splaygate::blockcache {

// A volume's origin, while it is open.
struct OpenOrigin {
  Device& device;
  std::function<std::string()> problem = [] { return std::string(); };  // empty while it can be used
  Expiry::Parts parts{};                                                // if it may have several
  // Where a disk tier restores blocks on nobody's word: ends once a crash would bring back none of a
  // range that were dropped before, and yields whether that is so.
  std::function<Task<bool>(Extent)> secure_drops{};
  Layout* layout = nullptr;
};

// The origin at the one node that orders a volume's changes: a home, or a node without a chain. It checks
// conditions, and announces every change in the order that the origin saw. Copies expire here too.
class OrderedOrigin final : private Device::Watcher, private Expiry::Holder, Immovable {
 public:
  class Listener {
   public:
    // All copies of `range` must go. With a `cause`, the origin now holds that write's data.
    virtual void on_changed(Extent range, WriteId cause) = 0;
    // The origin may hold other data in `range` than the copies do, and may not.
    virtual void on_doubted(Extent range) = 0;
    virtual void on_disk_changed() = 0;
    // Whether a useful copy of `range` may be anywhere, when none was fetched for `unfetched`.
    virtual bool may_have_use_for(Extent range, Duration unfetched) = 0;

   protected:
    ~Listener() = default;
  };
  // Asked whenever a change could go on. Anything but kOk is its outcome.
  using Admit = std::function<std::optional<Status>()>;

  // `cached` is this node's cache of the volume.
  OrderedOrigin(CachedVolume& cached, const OpenOrigin& origin, Listener& listener);

  // A change that has waited for the volume's timeout with no data moving fails when its turn comes, so that
  // timeouts do not add up.
  Task<std::optional<Status>> apply(WriteOp& change, WriteId id, const Admit& admit);
  // Ends once the changes so far have.
  Task<> barrier();
  // Changes wait for whoever has claimed their range.
  RangeLock& order() { return order_; }
  bool has_waiting_changes() const { return !waiting_.empty(); }
  // Announces `range` as doubted.
  Task<Status> refresh(Extent range);
  // Nothing more expires, and the origin is not listened to.
  void stop();

  Device& device() const { return origin_.device; }
  std::string problem() const { return origin_.problem(); }
  // It may be null.
  Layout* layout() const { return origin_.layout; }
  // Reads go through it.
  Expiry& expiry() { return expiry_; }
  const Expiry& expiry() const { return expiry_; }

 private:
  struct Applying : ExtentEntry {
    using ExtentEntry::ExtentEntry;
    bool stale = false;
  };

  void note_change(Extent range) const;
  void on_stale(Extent range) override;
  void on_disk_changed() override { listener_.on_disk_changed(); }
  void on_expired(Extent range) override { on_stale(range); }
  bool is_worth_checking(Extent range, Duration unfetched) override {
    return listener_.may_have_use_for(range, unfetched);
  }

  CachedVolume& cached_;
  OpenOrigin origin_;
  Listener& listener_;
  RangeLock order_;
  LinkedList<Linked> waiting_;
  ExtentSet<Applying> applying_;
  Expiry expiry_;
};

}  // namespace splaygate::blockcache
