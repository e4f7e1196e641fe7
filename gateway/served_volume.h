#pragma once

#include <memory>

#include "base/budget.h"
#include "base/log.h"
#include "chain/node.h"
#include "gateway/config/settings.h"
#include "gateway/io/loop.h"
#include "gateway/origin/origin.h"
#include "gateway/reservation_files.h"
#include "gateway/scsi/logical_unit.h"
#include "gateway/volume/memory_cache.h"
#include "gateway/volume/volume.h"

namespace splaygate {

// What the volumes of one loop share.
struct VolumeContext {
  io::Loop& loop;
  Log& log;
  const config::Settings& settings;
  volume::Memory& memory;
  Budget& unflushed_memory;
  Budget& scratch_memory;
  chain::Node* node;  // null without a chain
};

// One configured volume, put together: its origin if this node is its home, its cache, its stages and its
// SCSI disk.
class ServedVolume : Immovable {
 public:
  // Throws std::runtime_error if a file origin, or what state_dir has of it, cannot be used.
  ServedVolume(const VolumeContext& context, const config::VolumeSettings& settings);

  // Ends once it is online, or has had a fair chance to be.
  Task<> start();
  // Yields false if acknowledged writes may not be durable.
  Task<bool> stop();

  const config::VolumeSettings& settings() const { return settings_; }
  // Empty while all is well.
  std::string problem() const { return chained_ != nullptr ? chained_->problem() : origin_->problem(); }
  const volume::Volume& stages() const { return stages_; }
  scsi::LogicalUnit& unit() { return unit_; }
  const scsi::LogicalUnit& unit() const { return unit_; }

  // Takes the disk that stands where another was. False if there is none.
  bool accept_other_disk();

  // Each is null where it does not apply.
  const origin::Origin* origin() const { return origin_.get(); }
  const volume::Meter* origin_meter() const { return origin_meter_.get(); }
  const chain::Volume* chained() const { return chained_; }
  blockcache::Caching* caching() const;

 private:
  chain::Volume* join_chain(const VolumeContext& context);
  Device& below() const;

  Scheduler& scheduler_;
  const config::VolumeSettings& settings_;
  std::unique_ptr<origin::Origin> origin_;
  std::unique_ptr<volume::Meter> origin_meter_;
  chain::Volume* chained_;
  std::unique_ptr<volume::MemoryCache> memory_;
  volume::Volume stages_;
  ReservationFiles reservation_files_;
  scsi::LogicalUnit unit_;
};

}  // namespace splaygate
