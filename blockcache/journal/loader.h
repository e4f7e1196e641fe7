#pragma once

#include "blockcache/journal/volume_log.h"

namespace splaygate::journal {

// A place for what a record puts in a part of its range.
struct Want {
  Sequence record = 0;
  uint64_t offset = 0;  // in the volume
  MutableBytes into;
};

// Reads and checks records that are not yet released, and neighbours in one go. kBusy if one was released
// meanwhile, so that its space may hold something else. kMediumError if one is damaged, which the log is
// told.
Task<Status> load(VolumeLog& log, std::vector<Want> wants, Time deadline);

}  // namespace splaygate::journal
