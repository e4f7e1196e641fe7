#pragma once

#include "tools/splaylayout/formats/reader.h"

namespace splaygate::layout {

// ext2, ext3 and ext4, through libext2fs. The journal is not replayed.
Result<std::unique_ptr<FormatReader>> open_ext(RegionDisk& disk);

}  // namespace splaygate::layout
