#pragma once

#include <memory>
#include <vector>

#include "base/extent.h"
#include "blockcache/prefetch/layout.h"
#include "tools/splaylayout/formats/disk.h"
#include "tools/splaylayout/formats/file_system.h"

namespace splaygate::layout {

struct SurveyedRegion {
  blockcache::Layout::Region region;
  std::vector<Extent> extents{};  // where it lies on the volume, in its own order
  // What says that it is there and what it is: its table, label or superblock. A guest reads these to find
  // it, and a change to them calls for a new survey.
  std::vector<Extent> headers{};
  std::unique_ptr<FileSystem> file_system{};  // null unless it is understood. It uses the disk
};

// The disk, and then its partitions and linear logical volumes, each after the region that holds it.
std::vector<SurveyedRegion> survey(Disk& disk);

}  // namespace splaygate::layout
