#pragma once

#include <functional>

#include "base/budget.h"
#include "blockcache/volume/cached_volume.h"

namespace splaygate::blockcache {

// Loads ranges of one volume as background traffic, as many at once as a budget allows.
class Loader : Immovable {
 public:
  // `on_loaded` hears of each step. With `to_disk` the disk tier gets the data at once.
  Loader(CachedVolume& cached, Budget& memory, bool to_disk, std::function<void(Extent)> on_loaded);

  // Ends once the first step of `range` has begun. Yields that step, or nothing after a failure other than a
  // bad sector.
  Task<Extent> begin_step(Extent range);

  // Ends with the steps, and yields the failure. It must be awaited.
  Task<Status> finish();

 private:
  bool has_stopped() const { return status_ != Status::kOk && status_ != Status::kMediumError; }
  Task<> load(Extent step, Grant memory);

  CachedVolume& cached_;
  Account memory_;
  bool to_disk_;
  std::function<void(Extent)> on_loaded_;
  Status status_ = Status::kOk;
  Gate gate_;
};

// Why a job waits, for the operator.
std::string describe_obstacle(const CachedVolume& cached, Status status);

}  // namespace splaygate::blockcache
