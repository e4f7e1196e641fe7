#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "tests/layout/images.h"
#include "tools/rig/files.h"
#include "tools/splaylayout/formats/survey.h"

namespace splaygate::test {

// An image whose reads a test may watch, change or fail.
class FilteredDisk final : public FileDisk {
 public:
  using FileDisk::FileDisk;

  bool read(uint64_t offset, MutableBytes out) override {
    return FileDisk::read(offset, out) && (!filter || filter({offset, out.size()}, out));
  }

  std::function<bool(Extent range, MutableBytes bytes)> filter;
};

struct ImageRecipe {
  std::string make(const rig::Scratch& scratch, const Tree& tree) const {
    std::string image = scratch.sparse_file(name, format == "xfs" ? kMinXfsBytes : 64 * kMiB);
    (format == "xfs" ? make_xfs : format == "ntfs" ? make_ntfs : make_ext)(image, tree, options);
    return image;
  }
  friend std::ostream& operator<<(std::ostream& out, const ImageRecipe& recipe) { return out << recipe.name; }

  std::string name;
  std::string format;
  rig::Words options;
};

struct WalkedFile {
  layout::FileId id = 0;
  layout::FileKind listed_kind = layout::FileKind::kUnknown;
  layout::File file{};
};

// All that can be reached, by path. The root's is "".
inline std::map<std::string, WalkedFile> walk_files(layout::FileSystem& file_system) {
  std::map<std::string, WalkedFile> found;
  std::set<layout::FileId> seen;
  const layout::FileSystem::Visit visit = [&](std::string_view path, layout::FileId id,
                                              layout::FileKind kind) {
    const std::optional<layout::File> file = seen.insert(id).second ? file_system.locate(id) : std::nullopt;
    if (!file || path == "/lost+found") return true;
    found[std::string(path)] = {id, kind, *file};
    file_system.list(id, [&](std::string_view name, layout::FileId child, layout::FileKind child_kind) {
      return visit(std::string(path) + '/' + std::string(name), child, child_kind);
    });
    return true;
  };
  visit("", file_system.root(), layout::FileKind::kDirectory);
  return found;
}

inline std::string read_extents(layout::Disk& disk, const std::vector<Extent>& extents) {
  std::string text;
  for (const Extent extent : extents) {
    std::vector<uint8_t> bytes(extent.length);
    if (disk.read(extent.offset, bytes)) text += text_of(bytes);
  }
  return text;
}

}  // namespace splaygate::test
