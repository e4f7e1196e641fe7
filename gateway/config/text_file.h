#pragma once

#include <string>

#include "base/result.h"
#include "base/time.h"

namespace splaygate::config {

// The text of a file or pipe, without a byte-order mark. UTF-16 and UTF-32 become UTF-8, and other bytes stay
// as they are. It blocks, on a pipe for up to `patience`.
Result<std::string> read_text_file(const std::string& path, uint64_t limit, Duration patience);

bool is_utf8(std::string_view text);

}  // namespace splaygate::config
