#pragma once

#include <string>
#include <vector>

#include "base/extent.h"
#include "base/result.h"
#include "tools/splaylayout/formats/disk.h"

namespace splaygate::layout {

// What libblkid makes of a disk. Extents count from that disk's start.
struct Probed {
  struct Partition {
    int number = 0;
    Extent extent;  // as the table claims it
  };

  std::string format{};  // empty if it is unknown
  std::string label{};
  bool is_table = false;
  std::vector<Partition> partitions{};  // without those that only hold others
  std::vector<Extent> headers{};
};

enum class ProbeFor { kContent, kTableOrContent };

Result<Probed> probe(Disk& disk, ProbeFor wanted);

}  // namespace splaygate::layout
