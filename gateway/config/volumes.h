#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// The `volumes` list.
std::vector<VolumeSettings> read_volumes(const Value& value);

}  // namespace splaygate::config
