#pragma once

#include "gateway/daemon/volume_set.h"
#include "gateway/iscsi/directory.h"

namespace splaygate {

// The targets of the settings in force. Each volume learns which of them lead to it.
std::vector<iscsi::Target> make_targets(VolumeSet& volumes);
void warn_of_weak_secrets(Log& log, const config::Settings& settings);

}  // namespace splaygate
