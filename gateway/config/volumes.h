#pragma once

#include "gateway/config/key.h"

namespace splaygate::config {

const Keys<VolumeSettings>& volume_keys();
// The `volumes` list. `settings` has the node and the chain.
std::vector<VolumeSettings> read_volumes(const Value& value, const Settings& settings);
// With the times of its origin's parts.
blockcache::Consistency consistency_of(const VolumeSettings& volume);

}  // namespace splaygate::config
