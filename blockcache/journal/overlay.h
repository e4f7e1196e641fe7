#pragma once

#include "blockcache/journal/volume_log.h"

// A volume as its initiators see it: the dirty records, laid over the device below.
namespace splaygate::journal {

Task<Status> read_through(VolumeLog& log, Device& below, ReadRequest request, Time deadline, SliceList& out);

bool is_local_through(VolumeLog& log, Device& below, Extent range);
Task<Status> allocation_through(VolumeLog& log, Device& below, Extent range, Allocation& out);

// Dirty parts are checked in the journal. `timeout` is for each step.
Task<Status> verify_through(VolumeLog& log, Device& below, Extent range, Duration timeout);

}  // namespace splaygate::journal
