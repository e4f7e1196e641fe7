#pragma once

#include <functional>
#include <list>

#include "gateway/daemon/volume_stack.h"

namespace splaygate {

// Looks for one disk in two volumes, by what the origins say of themselves. Some targets give different disks
// one identity, so it only warns, and asks for the operator's word where a concatenation `is_starting`.
void check_shared_origins(Log& log, std::list<VolumeStack>& volumes,
                          const std::function<bool(const std::string& volume)>& is_starting);

}  // namespace splaygate
