#pragma once

// Blocking file access, for start-up.

#include <string>

#include "base/result.h"
#include "gateway/io/fd.h"

namespace splaygate::io {

Result<std::string> read_small_file(const std::string& path, uint64_t limit);

// For this user only, if it has to be made. Throws std::system_error, naming it as `what`.
void make_private_folder(const std::string& path, const std::string& what);

}  // namespace splaygate::io
