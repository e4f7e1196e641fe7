#pragma once

#include "blockcache/journal/volume_log.h"

namespace splaygate::journal {

// Reads what the origin holds, past this node's caches.
using ReadBack = std::function<Task<Status>(Extent, SliceList&)>;

// Finds how far the origin has got with the dirty records before `end`, which are all writes. `point` becomes
// the end of the last epoch whose state it holds, but for writes of the epoch after that.
//
// Equal data, or a write that lands late, can make it err. So the records before `point` must still be sent,
// with only their newest data: where it is right, that changes nothing.
Task<Status> find_resume_point(VolumeLog& log, Sequence end, const ReadBack& read_back, Time deadline,
                               Sequence& point);

}  // namespace splaygate::journal
