#pragma once

#include <string>

#include "base/block/device.h"
#include "base/result.h"

namespace splaygate::origin {

// Describes an open file or block device as a disk. With `sector_bytes` 0 it chooses the size.
Result<DiskInfo> probe_file(int fd, const std::string& path, uint32_t sector_bytes, bool read_only);

// How `range` begins, by the file's holes. It blocks.
Allocation allocation_in_file(int fd, const DiskInfo& disk, Extent range);

}  // namespace splaygate::origin
