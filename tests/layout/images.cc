#include "tests/layout/images.h"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>
#include <stdexcept>

#include "tests/support/random.h"
#include "tools/rig/files.h"
#include "tools/splaylayout/formats/libntfs.h"

namespace splaygate::test {
namespace {

using layout::FileKind;

void insist(bool holds, const std::string& what) {
  if (!holds) throw std::runtime_error("cannot " + what);
}

void write_tree(const std::string& folder, const Tree& tree) {
  std::filesystem::create_directory(folder);
  for (const auto& [path, entry] : tree) {
    if (entry.kind == FileKind::kDirectory) {
      std::filesystem::create_directory(folder + path);
    } else if (entry.kind == FileKind::kLink) {
      std::filesystem::create_symlink(entry.content, folder + path);
    } else {
      std::ofstream(folder + path) << entry.content;
    }
  }
}

void write_prototype(std::ostream& out, const Tree& tree, const std::string& source,
                     const std::string& folder) {
  const std::string prefix = folder + '/';
  for (auto next = tree.lower_bound(prefix); next != tree.end() && next->first.starts_with(prefix); ++next) {
    const auto& [path, entry] = *next;
    if (path.find('/', prefix.size()) != std::string::npos) continue;
    out << path.substr(prefix.size());
    if (entry.kind == FileKind::kDirectory) {
      out << " d--755 0 0\n";
      write_prototype(out, tree, source, path);
    } else if (entry.kind == FileKind::kLink) {
      out << " l--777 0 0 " << entry.content << '\n';
    } else {
      out << " ---644 0 0 " << source << path << '\n';
    }
  }
  out << "$\n";
}

std::vector<ntfschar> in_utf16(const std::string& text) {
  ntfschar* converted = nullptr;
  const int length = ntfs_mbstoucs(text.c_str(), &converted);
  insist(length >= 0, "convert " + text);
  std::vector<ntfschar> result(converted, converted + length);
  std::free(converted);
  return result;
}

void write_ntfs_content(ntfs_inode* inode, std::string_view content) {
  ntfs_attr* data = ntfs_attr_open(inode, AT_DATA, AT_UNNAMED, 0);
  insist(data != nullptr, "open a file in NTFS");
  for (size_t at = 0; at < content.size(); at += 4 * kKiB) {
    const std::string_view page = content.substr(at, 4 * kKiB);
    if (page.find_first_not_of('\0') == std::string_view::npos) continue;
    insist(ntfs_attr_pwrite(data, static_cast<s64>(at), std::ssize(page), page.data()) == std::ssize(page),
           "write to NTFS");
  }
  ntfs_attr_close(data);
}

void add_to_ntfs(ntfs_volume* volume, const std::filesystem::path& path, const TreeEntry& entry) {
  ntfs_inode* folder = ntfs_pathname_to_inode(volume, nullptr, path.parent_path().c_str());
  insist(folder != nullptr, "find the folder of " + path.string());
  const std::vector<ntfschar> name = in_utf16(path.filename());
  const auto length = static_cast<u8>(name.size());
  ntfs_inode* inode = nullptr;
  if (entry.kind == FileKind::kLink) {
    const std::vector<ntfschar> target = in_utf16(entry.content);
    inode =
        ntfs_create_symlink(folder, 0, name.data(), length, target.data(), static_cast<int>(target.size()));
  } else {
    inode =
        ntfs_create(folder, 0, name.data(), length, entry.kind == FileKind::kDirectory ? S_IFDIR : S_IFREG);
  }
  insist(inode != nullptr, "create " + path.string());
  if (entry.kind == FileKind::kRegular) write_ntfs_content(inode, entry.content);
  insist(ntfs_inode_close_in_dir(inode, folder) == 0 && ntfs_inode_close(folder) == 0,
         "close " + path.string());
}

std::string in_little_endian(uint64_t value, size_t width = 8) {
  return {reinterpret_cast<const char*>(&value), width};
}

std::string lvm_checksum(std::string_view bytes) {
  uint32_t sum = 0xf597a6cf;
  for (const uint8_t byte : bytes_of(bytes)) {
    sum ^= byte;
    for (int bit = 0; bit < 8; ++bit) sum = (sum >> 1) ^ ((sum & 1) * 0xedb88320);
  }
  return in_little_endian(sum, 4);
}

std::string lvm_id(uint64_t seed, bool has_dashes) {
  std::string id = letters(seed, 32);
  for (const size_t at : {26, 22, 18, 14, 10, 6}) id.insert(at, has_dashes ? "-" : "");
  return id;
}

}  // namespace

FileDisk::FileDisk(const std::string& path, uint32_t sector_bytes)
    : file_(open(path.c_str(), O_RDONLY | O_CLOEXEC)),
      bytes_(std::filesystem::file_size(path)),
      sector_bytes_(sector_bytes) {}

bool FileDisk::read(uint64_t offset, MutableBytes out) {
  return pread(file_.get(), out.data(), out.size(), static_cast<off_t>(offset)) == std::ssize(out);
}

std::string run_disk_tool(const rig::Words& command, const rig::Words& options, const std::string& image) {
  rig::Words words{"sh", "-c", "PATH=$PATH:/usr/sbin:/sbin exec \"$@\"", "sh"};
  words.insert(words.end(), command.begin(), command.end());
  words.insert(words.end(), options.begin(), options.end());
  words.push_back(image);
  return rig::run_checked(words);
}

std::string letters(uint64_t seed, size_t count) {
  std::string text(text_of(Random(seed).bytes(count)));
  for (char& letter : text) letter = static_cast<char>('a' + static_cast<uint8_t>(letter) % 26);
  return text;
}

Tree sample_tree(size_t most_entries) {
  Tree tree;
  for (const size_t count : {size_t{0}, size_t{3}, size_t{40}, most_entries}) {
    const std::string folder = "/folder" + std::to_string(count);
    tree[folder] = {FileKind::kDirectory};
    for (size_t index = 0; index < count; ++index) {
      tree[folder + '/' + std::to_string(index) + letters(index, index * 37 % 120)] = {
          .content = letters(count + index, 1 + index * 997 % 6000)};
    }
  }
  tree["/a"] = tree["/a/b"] = {FileKind::kDirectory};
  tree["/a/b/empty"] = {};
  tree["/a/b/größe"] = {.content = letters(1, 50)};
  tree["/a/large"] = {.content = letters(2, 1 * kMiB + 1)};
  tree["/a/near"] = {FileKind::kLink, "b/empty"};
  tree["/a/far"] = {FileKind::kLink, letters(3, 200)};
  std::string& holes = tree["/holes"].content;
  for (uint64_t index = 0; index < 400; ++index)
    holes += letters(index, 4 * kKiB) + std::string(4 * kKiB, '\0');
  holes += "end";
  return tree;
}

void make_ext(const std::string& image, const Tree& tree, const rig::Words& options) {
  const rig::Scratch scratch;
  write_tree(scratch.path("tree"), tree);
  // With fixed ids, a seed finds the same image each time.
  const std::string id(kExtHashSeed);
  run_disk_tool(
      {"mke2fs", "-qF", "-b", "4096", "-U", id, "-E", "hash_seed=" + id, "-d", scratch.path("tree")}, options,
      image);
  // Only e2fsck gives the large folders their hash trees.
  run_disk_tool({"sh", "-c", "e2fsck -fyD \"$0\"; test $? -le 1"}, {}, image);
}

void make_xfs(const std::string& image, const Tree& tree, const rig::Words& options) {
  const rig::Scratch scratch;
  write_tree(scratch.path("tree"), tree);
  std::ostringstream prototype;
  prototype << "none\n0 0\nd--755 0 0\n";
  write_prototype(prototype, tree, scratch.path("tree"), "");
  run_disk_tool({"mkfs.xfs", "-qf", "-p", scratch.text_file("prototype", prototype.str())}, options, image);
}

void make_ntfs(const std::string& image, const Tree& tree, const rig::Words& options) {
  run_disk_tool({"mkntfs", "-qFQ"}, options, image);
  ntfs_volume* volume = ntfs_mount(image.c_str(), NTFS_MNT_NONE);
  insist(volume != nullptr, "open " + image);
  volume->special_files = NTFS_FILES_WSL;  // links as reparse points
  for (const auto& [path, entry] : tree) add_to_ntfs(volume, path, entry);
  insist(ntfs_umount(volume, FALSE) == 0, "close " + image);
}

void make_partitions(const std::string& image, const std::string& script, uint32_t sector_bytes) {
  const rig::Scratch scratch;
  // sfdisk cannot be told the size of a sector, but fdisk can load its scripts.
  const std::string keys = scratch.text_file("keys", "I\n" + scratch.text_file("script", script) + "\nw\n");
  run_disk_tool({"sh", "-c", R"(fdisk -b $0 "$2" <"$1" | grep 'successfully applied')",
                 std::to_string(sector_bytes), keys},
                {}, image);
}

void copy_into(const std::string& image, const std::vector<Extent>& extents, const std::string& source) {
  FileDisk from(source);
  uint64_t position = 0;
  for (const Extent extent : extents) {
    for (uint64_t index = 0; index < extent.pieces(256 * kKiB); ++index) {
      const Extent piece = extent.piece(index, 256 * kKiB);
      std::vector<uint8_t> bytes(piece.length);
      insist(from.read(position, bytes), "read " + source);
      if (bytes != std::vector<uint8_t>(piece.length)) rig::write_range(image, piece.offset, bytes);
      position += piece.length;
    }
  }
}

std::string LvmGroup::text() const {
  std::ostringstream out;
  out << "vg0 {\nid = \"" << lvm_id(100, true) << "\"\nseqno = " << sequence << "\nformat = \"lvm2\"\n"
      << "status = [\"RESIZEABLE\", \"READ\", \"WRITE\"]\nflags = []\nextent_size = 2048\nmax_lv = 0\nmax_pv "
         "= 0\n"
      << "\nphysical_volumes {\n";
  for (size_t index = 0; index < member_bytes.size(); ++index) {
    out << "\npv" << index << " {\nid = \"" << lvm_id(index, true)
        << "\"\nstatus = [\"ALLOCATABLE\"]\ndev_size = " << member_bytes[index] / 512
        << "\npe_start = 2048\npe_count = " << member_bytes[index] / kMiB - 1 << "\n}\n";
  }
  out << "}\n\nlogical_volumes {\n";
  uint64_t seed = 200;
  for (const auto& [name, segments] : volumes) {
    out << '\n'
        << name << " {\nid = \"" << lvm_id(seed++, true)
        << "\"\nstatus = [\"READ\", \"WRITE\", \"VISIBLE\"]\nsegment_count = " << segments.size() << '\n';
    uint64_t position = 0;
    int number = 0;
    for (const Segment& segment : segments) {
      out << "segment" << ++number << " {\nstart_extent = " << position
          << "\nextent_count = " << segment.count
          << "\ntype = \"striped\"\nstripe_count = 1\t# linear\nstripes = [\n\"pv" << segment.member << "\", "
          << segment.first << "\n]\n}\n";
      position += segment.count;
    }
    out << "}\n";
  }
  out << "}\n}\n# A comment {\ncontents = \"Text Format Volume Group\"\nversion = 1\n"
      << "description = \"A \\\"quoted\\\" } # word\"\n"
      << '\0';
  return out.str();
}

void make_physical_volume(const std::string& image, Extent place, int member, const std::string& text,
                          uint64_t text_at) {
  constexpr uint64_t kRingAt = 4 * kKiB;
  const auto write = [&](uint64_t at, const std::string& bytes) {
    rig::write_range(image, place.offset + at, bytes_of(bytes));
  };
  const std::string end_of_list(16, '\0');
  std::string label = in_little_endian(32, 4) + "LVM2 001" + lvm_id(static_cast<uint64_t>(member), false) +
                      in_little_endian(place.length) + in_little_endian(1 * kMiB) + in_little_endian(0) +
                      end_of_list + in_little_endian(kRingAt) + in_little_endian(kLvmRingBytes) +
                      end_of_list + in_little_endian(2, 4) + in_little_endian(1, 4);
  label.resize(512 - 20);
  write(512, "LABELONE" + in_little_endian(1) + lvm_checksum(label) + label);

  std::string ring = " LVM2 x[5A%r0N*>" + in_little_endian(1, 4) + in_little_endian(kRingAt) +
                     in_little_endian(kLvmRingBytes) + in_little_endian(text_at) +
                     in_little_endian(text.size()) + lvm_checksum(text);
  ring.resize(512 - 4);
  write(kRingAt, lvm_checksum(ring) + ring);
  write(kRingAt + text_at, text.substr(0, kLvmRingBytes - text_at));
  if (text_at + text.size() > kLvmRingBytes) write(kRingAt + 512, text.substr(kLvmRingBytes - text_at));
}

}  // namespace splaygate::test
