#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// The `volumes` list. `settings` has the node and the chain.
std::vector<VolumeSettings> read_volumes(const Value& value, const Settings& settings);

}  // namespace splaygate::config
