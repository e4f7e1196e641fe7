#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

origin::Credentials read_origin_chap(const Value& value);

// A target's, or discovery's. `settings` has those that were read before.
iscsi::ChapAccount read_target_chap(const Value& value, const Settings& settings);

}  // namespace splaygate::config
