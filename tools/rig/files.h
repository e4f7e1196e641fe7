#pragma once

#include <string>
#include <vector>

#include "base/extent.h"
#include "base/immovable.h"
#include "base/slice.h"

namespace splaygate::rig {

// A temporary folder, which goes with this object.
class Scratch : Immovable {
 public:
  enum class Place {
    kInMemory,  // where the machine has room there
    kOnDisk,    // under TMPDIR, or /var/tmp
  };

  Scratch() : Scratch(Place::kInMemory) {}
  explicit Scratch(Place place);
  ~Scratch();

  std::string path(const std::string& name) const { return folder_ + '/' + name; }
  // Each returns the file's path.
  std::string text_file(const std::string& name, std::string_view text) const;
  std::string sparse_file(const std::string& name, uint64_t bytes) const;

 private:
  std::string folder_;
};

std::string read_text(const std::string& path);
std::vector<uint8_t> read_range(const std::string& path, Extent range);
// What the file takes up, without its holes.
uint64_t allocated_bytes(const std::string& path);
void write_range(const std::string& path, uint64_t offset, Bytes data);

}  // namespace splaygate::rig
