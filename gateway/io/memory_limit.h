#pragma once

// How large a cache this process can have.

#include <cstdint>
#include <optional>
#include <string>

#include "base/result.h"

namespace splaygate::io {

// These fail if a full cache of this size would not fit in the machine, or in the process's control group.
// `root` stands for "/" in the paths of /proc and /sys.
std::optional<Failure> check_machine_holds(uint64_t arena_bytes);
std::optional<Failure> check_group_holds(uint64_t arena_bytes, const std::string& root = "");

// The addresses to set aside for an arena to grow in.
uint64_t arena_ceiling();

}  // namespace splaygate::io
