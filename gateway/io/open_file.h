#pragma once

// What has become of a file since it was opened by its path.

#include <string>

#include "gateway/io/loop.h"

namespace splaygate::io {

enum class Whereabouts : uint8_t {
  kInPlace,   // or that cannot be told
  kMoved,     // nothing is at its path
  kReplaced,  // something else is
  kDeleted,   // nothing is, and it ends with its descriptor
};

// As in "the file ...". Empty for one that is in place.
std::string_view describe(Whereabouts whereabouts);

struct FileCondition {
  uint64_t bytes = 0;
  bool has_no_name = false;
  bool write_protected = false;  // of a device
};

// Of a regular file or a block device. It never waits: on a network file system it is as of the last call
// below.
std::optional<FileCondition> condition_of(int fd);

// `path` lasts until the end.
Task<Whereabouts> locate(Loop& loop, int fd, const std::string& path);

}  // namespace splaygate::io
