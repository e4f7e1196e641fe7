#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// Reads a volume's `consistency`, `ttl`, `poll` and `usefulness`. `volume` has its other keys.
void read_consistency(const Section& section, VolumeSettings& volume);

// With the times of its origin's parts.
blockcache::Consistency consistency_of(const VolumeSettings& volume);

}  // namespace splaygate::config
