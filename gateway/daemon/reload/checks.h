#pragma once

// Objections to a reload that the files alone do not show.

#include "gateway/daemon/reload/plan.h"
#include "gateway/daemon/volume_set.h"
#include "gateway/iscsi/directory.h"

namespace splaygate::reload {

// It may leave a key to a restart instead.
std::optional<Failure> check_volumes(Plan& plan, const config::Settings& last_file, VolumeSet& volumes);
std::optional<Failure> check_lun_numbers(const config::Settings& next, const iscsi::Directory& directory);

}  // namespace splaygate::reload
