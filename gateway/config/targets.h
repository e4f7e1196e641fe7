#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// Adds them to `settings`, which has its addresses and volumes.
void read_targets(const Value& value, Settings& settings);

std::string show_targets(const std::vector<TargetSettings>& targets);

}  // namespace splaygate::config
