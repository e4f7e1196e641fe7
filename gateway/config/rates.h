#pragma once

#include "base/traffic/limits.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// A rate, or `none`, which is 0.
traffic::Rate read_limit(const Value& value);
// One such limit for all times, or a list of lines.
traffic::RateSchedule read_schedule(const Value& value);

// As YAML that is read back as the same.
std::string show_limit(traffic::Rate limit);
std::string show_schedule(const traffic::RateSchedule& schedule);

}  // namespace splaygate::config
