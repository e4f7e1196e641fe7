#pragma once

#include "tools/splaylayout/formats/reader.h"

namespace splaygate::layout {

// XFS, versions 4 and 5. The log is not replayed. Debian's libfsxfs does not serve: it gives a file's
// content, but not where its inode or its extents lie.
Result<std::unique_ptr<FormatReader>> open_xfs(RegionDisk& disk);

}  // namespace splaygate::layout
