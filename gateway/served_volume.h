#pragma once

#include <memory>

#include "base/budget.h"
#include "base/log.h"
#include "gateway/config/settings.h"
#include "gateway/io/loop.h"
#include "gateway/origin/origin.h"
#include "gateway/scsi/logical_unit.h"
#include "gateway/volume/volume.h"

namespace splaygate {

// What the volumes of one loop share.
struct VolumeContext {
  io::Loop& loop;
  Log& log;
  const config::Settings& settings;
  blockcache::Cache& cache;
  Budget& unflushed_memory;
};

// One configured volume, put together: its origin, its stages and its SCSI disk.
class ServedVolume : Immovable {
 public:
  // Throws std::runtime_error if a file origin cannot be used.
  ServedVolume(const VolumeContext& context, const config::VolumeSettings& settings);

  const config::VolumeSettings& settings() const { return settings_; }
  origin::Origin& origin() const { return *origin_; }
  const volume::Volume& stages() const { return stages_; }
  scsi::LogicalUnit& unit() { return unit_; }

 private:
  const config::VolumeSettings& settings_;
  std::unique_ptr<origin::Origin> origin_;
  volume::Volume stages_;
  scsi::LogicalUnit unit_;
};

}  // namespace splaygate
