#pragma once

#include "tools/splaylayout/formats/reader.h"

namespace splaygate::layout {

// NTFS, through libntfs-3g. The log is not replayed.
Result<std::unique_ptr<FormatReader>> open_ntfs(RegionDisk& disk);

// Where the boot sector says that the MFT's own record and the volume's lie. Nothing unless it is NTFS's.
std::optional<Extent> first_mft_records(Disk& disk);

}  // namespace splaygate::layout
