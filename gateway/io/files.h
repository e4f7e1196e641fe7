#pragma once

// Blocking file access, for start-up and side threads.

#include <string>

#include "base/result.h"
#include "base/time.h"
#include "gateway/io/fd.h"

namespace splaygate::io {

// It waits up to `patience` for a pipe to end.
Result<std::string> read_small_file(const std::string& path, uint64_t limit, Duration patience = {});

// For this user only, if it has to be made. Throws std::system_error, naming it as `what`.
void make_private_folder(const std::string& path, const std::string& what);

// Makes a file's name durable. Returns an errno, or 0.
int sync_folder_of(const std::string& path);

}  // namespace splaygate::io
