#pragma once

#include <memory>

#include "chain/node.h"
#include "gateway/journal/write_back.h"
#include "gateway/local_storage.h"
#include "gateway/origin/origin.h"
#include "gateway/reservation_files.h"
#include "gateway/scsi/logical_unit.h"
#include "gateway/tier/guard.h"
#include "gateway/volume/memory_cache.h"
#include "gateway/volume/volume.h"

namespace splaygate {

// What the volumes of one loop share.
struct VolumeContext {
  io::Loop& loop;
  Log& log;
  const config::Settings& settings;
  volume::Memory& memory;
  LocalStorage& storage;
  Budget& unflushed_memory;
  Budget& scratch_memory;
  chain::Node* node;  // null without a chain
};

// One configured volume, put together: its origin if this node is its home, its caches, its part of the
// journal, its stages and its SCSI disk.
class ServedVolume : Immovable {
 public:
  // Throws std::runtime_error if a file origin, or what state_dir has of it, cannot be used.
  ServedVolume(const VolumeContext& context, const config::VolumeSettings& settings);

  // Ends once it is online, or has had a fair chance to be.
  Task<> start();

  // The first step needs the chain, and the second ends the origin's waits. Each yields false if acknowledged
  // writes may not be durable.
  Task<bool> stop_journaling();
  Task<bool> stop();

  const config::VolumeSettings& settings() const { return settings_; }
  // Empty while all is well.
  std::string problem() const;
  const volume::Volume& stages() const { return stages_; }
  scsi::LogicalUnit& unit() { return unit_; }
  const scsi::LogicalUnit& unit() const { return unit_; }

  volume::WriteMode mode() const { return mode_; }
  // Until a restart. Out of write-back, it takes full effect once write_back() passes everything on.
  std::optional<Failure> set_mode(volume::WriteMode mode);
  // Ends once no cache, here or in the chain, has a copy from before the call.
  Task<Status> refresh();
  // Takes the disk that stands where another was. False if there is none.
  bool accept_other_disk();

  // Each is null where it does not apply.
  const origin::Origin* origin() const { return origin_.get(); }
  const volume::Meter* origin_meter() const { return origin_meter_.get(); }
  const chain::Volume* chained() const { return chained_; }
  blockcache::Caching* caching() const { return cache().keeps().reads ? &cache() : nullptr; }
  journal::WriteBack* write_back() const { return write_back_.get(); }

 private:
  std::unique_ptr<tier::Guard> make_guard(const VolumeContext& context);
  chain::Volume* join_chain(const VolumeContext& context);
  std::unique_ptr<volume::MemoryCache> make_memory_cache(const VolumeContext& context);
  std::unique_ptr<journal::WriteBack> make_write_back(const VolumeContext& context);
  Device& guarded_origin() const { return guard_ ? static_cast<Device&>(*guard_) : *origin_meter_; }
  Device& cached() const { return chained_ != nullptr ? static_cast<Device&>(*chained_) : *memory_; }
  blockcache::Caching& cache() const;
  bool is_owner() const { return chained_ == nullptr || chained_->roles().owner == node_; }
  std::optional<uint64_t> owner_generation() const;

  Scheduler& scheduler_;
  const config::VolumeSettings& settings_;
  std::string node_;
  volume::WriteMode mode_;
  std::unique_ptr<origin::Origin> origin_;
  std::unique_ptr<volume::Meter> origin_meter_;
  std::unique_ptr<tier::Guard> guard_;
  chain::Volume* chained_;
  std::unique_ptr<volume::MemoryCache> memory_;
  std::unique_ptr<journal::WriteBack> write_back_;
  volume::Volume stages_;
  ReservationFiles reservation_files_;
  scsi::LogicalUnit unit_;
};

}  // namespace splaygate
