#pragma once

#include "base/block/changes.h"
#include "blockcache/prefetch/predictor.h"
#include "blockcache/volume/fetch.h"

namespace splaygate::blockcache {

// Where a CachedVolume gets what it lacks, and sends its changes: the origin, or the chain. It tells the
// volume of every change, its own included, before that is acknowledged, and in the order that the origin
// saw. It also invalidates the range of a change that has failed and may have landed.
class Upstream : Immovable {
 public:
  // Null while it is not known.
  virtual const DiskInfo* disk() const = 0;
  // Whether this node's initiators may use the disk.
  virtual bool may_export() const { return true; }
  // Empty while all is well.
  virtual std::string problem() const = 0;

  // Whether the copies may be served now, and whether a prefetch may be sent.
  virtual bool allows_hits() const = 0;
  virtual bool allows_prefetching() const { return true; }
  // Null if there is none. It lasts as long as the upstream.
  virtual LayoutPredictor* layout_predictor() { return nullptr; }
  virtual void note_read(Extent /*range*/) {}
  virtual void note_stored(Extent /*range*/) {}

  // As much of the range's start as can take one route.
  virtual Extent first_chunk(Extent range) const { return range; }
  // Ends well once the read may use the copies, and a route for the rest.
  virtual Task<Status> await_readable(ReadRequest request, Time deadline) = 0;

  // For a prefetch that has met doubted copies: it is made again once they have been revalidated.
  virtual void revalidate_for(const Miss& /*prefetch*/) {}

  // From its end on, the volume hears of changes to `range`, as if it had fetched that. False where what
  // allocation() says may not be kept.
  virtual Task<bool> register_copy(Extent /*range*/) { co_return false; }

  // Whether a restart may serve the disk tier's blocks on nobody's word, with no stage below to see to that.
  virtual bool needs_secured_changes() const { return false; }
  // For this node's own reads.
  virtual RoutePtr route(Time deadline) = 0;

  // As in Device.
  virtual Time last_progress() const = 0;
  virtual Task<Status> change(WriteOp change) = 0;
  virtual Task<Status> flush() = 0;
  // It does not wait for a way that is known to be down.
  virtual Task<Status> allocation(Extent range, Allocation& out) = 0;
  virtual Task<Status> verify(Extent range) = 0;
  // As apply_epochs(). They fit one message, and may be applied more than once. kBusy means that
  // the way was lost and is back, and that they are to be sent again.
  virtual Task<Status> destage(std::vector<Epoch> epochs) = 0;
  // Reads along the way that those take, past this node's copies. Nothing is cached.
  virtual Task<Status> read_back(Extent range, SliceList& out) = 0;
  // Ends once no cache serves a copy of `range` from before the call unchecked, but for an owner that is cut
  // off.
  virtual Task<Status> refresh(Extent range) = 0;

 protected:
  ~Upstream() = default;
};

}  // namespace splaygate::blockcache
