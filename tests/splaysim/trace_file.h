#pragma once

#include <gtest/gtest.h>
#include <unistd.h>

#include <fstream>
#include <iterator>

#include "base/immovable.h"

namespace splaygate::sim {

// A temporary file with the given contents.
class TraceFile : Immovable {
 public:
  explicit TraceFile(std::string_view contents, const std::string& suffix = "")
      : path_(testing::TempDir() + "trace-XXXXXX" + suffix) {
    close(mkstemps(path_.data(), static_cast<int>(suffix.size())));
    std::ofstream(path_, std::ios::binary) << contents;
  }
  ~TraceFile() { unlink(path_.c_str()); }

  const std::string& path() const { return path_; }
  std::string contents() const {
    std::ifstream file(path_, std::ios::binary);
    return {std::istreambuf_iterator<char>(file), {}};
  }

 private:
  std::string path_;
};

inline testing::AssertionResult mentions(std::string_view text, std::string_view part) {
  if (text.find(part) != std::string_view::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "'" << part << "' is not in: " << text;
}

}  // namespace splaygate::sim
