#pragma once

// LVM2's label and text metadata. libvslvm does not serve: it finds no volumes when the text wraps around the
// end of its ring, and does not say where the text lies, which is needed to notice a change.

#include <string>
#include <vector>

#include "base/extent.h"
#include "base/result.h"
#include "tools/splaylayout/formats/disk.h"

namespace splaygate::layout {

struct LogicalVolume {
  struct Segment {
    std::string physical_volume;  // its id
    Extent extent;                // in it
  };

  std::string name{};
  std::vector<Segment> segments{};  // in order. None unless it is linear
};

struct VolumeGroup {
  std::string id{};
  std::string name{};
  uint64_t sequence = 0;                 // grows with each change
  std::vector<LogicalVolume> volumes{};  // those that a user sees
};

struct PhysicalVolume {
  std::string id{};
  std::vector<Extent> headers{};
  // Empty if it has no copy of a group's metadata.
  Result<VolumeGroup> group = VolumeGroup{};
};

PhysicalVolume read_physical_volume(Disk& disk);

}  // namespace splaygate::layout
