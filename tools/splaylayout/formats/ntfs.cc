#include "tools/splaylayout/formats/ntfs.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <string>

#include "tools/splaylayout/formats/libntfs.h"
#include "tools/splaylayout/formats/little_endian.h"

namespace splaygate::layout {
namespace {

constexpr uint64_t kMftPageBytes = 4 * kKiB;

ntfs_device_operations* read_only_operations() {
  static ntfs_device_operations operations = [] {
    const auto succeed = [](ntfs_device*, auto...) { return 0; };
    const auto refuse = [](ntfs_device*, auto... arguments) {
      (static_cast<void>(arguments), ...);
      errno = EOPNOTSUPP;
      return -1;
    };
    ntfs_device_operations made{};
    made.open = succeed;
    made.close = succeed;
    made.sync = succeed;
    made.stat = refuse;
    made.ioctl = refuse;
    // It seeks only to see that the last sector exists.
    made.seek = [](ntfs_device* device, s64 offset, int) -> s64 {
      return static_cast<RegionDisk*>(device->d_private)->holds({static_cast<uint64_t>(offset), 1}) ? offset
                                                                                                    : -1;
    };
    made.pread = [](ntfs_device* device, void* out, s64 count, s64 offset) -> s64 {
      const MutableBytes bytes(static_cast<uint8_t*>(out), static_cast<size_t>(count));
      if (static_cast<RegionDisk*>(device->d_private)->read(static_cast<uint64_t>(offset), bytes))
        return count;
      errno = EIO;
      return -1;
    };
    return made;
  }();
  return &operations;
}

struct NtfsCloser {
  void operator()(ntfs_volume* volume) const { ntfs_umount(volume, TRUE); }
  void operator()(ntfs_inode* inode) const { ntfs_inode_close(inode); }
  void operator()(ntfs_attr* attribute) const { ntfs_attr_close(attribute); }
  void operator()(char* text) const { std::free(text); }
};
template <class T>
using NtfsHandle = std::unique_ptr<T, NtfsCloser>;

NtfsHandle<ntfs_attr> open_attribute(ntfs_inode& inode, ATTR_TYPES type, std::u16string_view name = u"") {
  // The library copies the name.
  std::vector<ntfschar> letters(name.begin(), name.end());
  return NtfsHandle<ntfs_attr>(ntfs_attr_open(&inode, type, name.empty() ? AT_UNNAMED : letters.data(),
                                              static_cast<u32>(name.size())));
}

class NtfsReader final : public FormatReader {
 public:
  NtfsReader(RegionDisk& disk, NtfsHandle<ntfs_volume> volume) : disk_(disk), volume_(std::move(volume)) {}

  std::vector<Extent> mount_reads() override {
    constexpr uint64_t kSystemRecords = 64;  // with those in $Extend
    std::vector<Extent> reads;
    disk_.place({0, 16 * kKiB}, reads);
    append_file(FILE_MFT, kSystemRecords * volume_->mft_record_size, reads);
    append_stream(FILE_MFT, AT_BITMAP, u"", 512 * kKiB, reads);
    for (const FileId id : {FILE_MFTMirr, FILE_UpCase, FILE_AttrDef, FILE_root, FILE_Extend})
      append_file(id, 128 * kKiB, reads);
    append_stream(FILE_Secure, AT_INDEX_ALLOCATION, u"$SII", 64 * kKiB, reads);
    append_stream(FILE_Secure, AT_INDEX_ALLOCATION, u"$SDH", 64 * kKiB, reads);
    append_stream(FILE_Secure, AT_DATA, u"$SDS", 256 * kKiB, reads);
    append_log_search(reads);
    append_file(FILE_Bitmap, 2 * kMiB, reads);  // to count the free clusters
    return reads;
  }

  FileId root() const override { return FILE_root; }

  std::optional<File> locate(FileId id) override {
    const NtfsHandle<ntfs_inode> inode = open_inode(id);
    if (inode == nullptr) return std::nullopt;
    File file{.kind = kind_of(*inode), .inode = page_of(id)};
    if (file.inode.empty()) return std::nullopt;
    if (is_directory(*inode)) {
      file.bytes = append_runs(open_attribute(*inode, AT_INDEX_ALLOCATION, u"$I30"), file.data);
      append_runs(open_attribute(*inode, AT_BITMAP, u"$I30"), file.index);
    } else {
      file.bytes = append_runs(open_attribute(*inode, AT_DATA), file.data);
    }
    if (is_reparse_point(*inode)) {
      append_runs(open_attribute(*inode, AT_REPARSE_POINT), file.index);
      // Windows keeps the content of its compacted system files here.
      append_runs(open_attribute(*inode, AT_DATA, u"WofCompressedData"), file.data);
    }
    append_runs(open_attribute(*inode, AT_SECURITY_DESCRIPTOR), file.index);
    if (NInoAttrList(inode.get())) append_further_records(*inode, file.index);
    return file;
  }

  bool list(FileId directory, const FileSystem::Visit& visit) override {
    const NtfsHandle<ntfs_inode> inode = open_inode(directory);
    if (inode == nullptr || !is_directory(*inode) || !has_sane_index(*inode)) return false;
    Listing listing{visit};
    s64 position = 0;
    return ntfs_readdir(inode.get(), &position, &listing, Listing::add) == 0 || listing.is_stopped;
  }

 private:
  struct Listing {
    static int add(void* context, const ntfschar* name, int length, int name_type, s64, MFT_REF reference,
                   unsigned type) {
      Listing& listing = *static_cast<Listing*>(context);
      const FileId id = MREF(reference);
      if (listing.is_stopped) return -1;
      // Guests see neither the system's files nor the short form of a long name.
      if (id < FILE_first_user || name_type == FILE_NAME_DOS) return 0;
      char* converted = nullptr;
      if (ntfs_ucstombs(name, length, &converted, 0) < 0) return 0;
      const NtfsHandle<char> text(converted);
      const FileKind kind = type == NTFS_DT_DIR   ? FileKind::kDirectory
                            : type == NTFS_DT_REG ? FileKind::kRegular
                                                  : FileKind::kUnknown;
      listing.is_stopped = !listing.visit(text.get(), id, kind);
      return listing.is_stopped ? -1 : 0;
    }

    const FileSystem::Visit& visit;
    bool is_stopped = false;
  };

  static bool is_directory(const ntfs_inode& inode) {
    return (inode.mrec->flags & MFT_RECORD_IS_DIRECTORY) != 0;
  }

  // The flags may have bits that their enum cannot hold.
  static bool is_reparse_point(const ntfs_inode& inode) {
    uint32_t flags = 0;
    std::memcpy(&flags, &inode.flags, sizeof flags);
    return (flags & FILE_ATTR_REPARSE_POINT) != 0;
  }

  static FileKind kind_of(ntfs_inode& inode) {
    if (is_reparse_point(inode)) {
      const NtfsHandle<ntfs_attr> point = open_attribute(inode, AT_REPARSE_POINT);
      le32 tag = 0;
      if (point != nullptr && ntfs_attr_pread(point.get(), 0, sizeof tag, &tag) == sizeof tag &&
          (tag == IO_REPARSE_TAG_SYMLINK || tag == IO_REPARSE_TAG_MOUNT_POINT ||
           tag == IO_REPARSE_TAG_LX_SYMLINK))
        return FileKind::kLink;
    }
    return is_directory(inode) ? FileKind::kDirectory : FileKind::kRegular;
  }

  // The library allocates a block of any size that the index names, and scans an index of any length.
  static bool has_sane_index(ntfs_inode& directory) {
    const NtfsHandle<ntfs_attr> top = open_attribute(directory, AT_INDEX_ROOT, u"$I30");
    const NtfsHandle<ntfs_attr> blocks = open_attribute(directory, AT_INDEX_ALLOCATION, u"$I30");
    INDEX_ROOT header{};
    return top != nullptr && ntfs_attr_pread(top.get(), 0, sizeof header, &header) == sizeof header &&
           header.index_block_size <= 64 * kKiB &&
           (blocks == nullptr ||
            (blocks->data_size >= 0 && std::cmp_less_equal(blocks->data_size, kMaxDirectoryBytes)));
  }

  NtfsHandle<ntfs_inode> open_inode(FileId id) const {
    return NtfsHandle<ntfs_inode>(id == MREF(id) ? ntfs_inode_open(volume_.get(), id) : nullptr);
  }

  // Calls `visit(position, extent)` for each allocated run, in bytes, until it returns false.
  template <class Visit>
  void for_each_run(const runlist_element* run, const Visit& visit) const {
    const uint64_t cluster = volume_->cluster_size;
    for (; run != nullptr && run->length > 0; ++run) {
      if (run->lcn < 0) continue;
      const auto position = static_cast<uint64_t>(run->vcn);
      const Extent clusters{static_cast<uint64_t>(run->lcn), static_cast<uint64_t>(run->length)};
      if (std::max({position, clusters.offset, clusters.length}) > kMaxVolumeBytes / cluster ||
          !visit(position * cluster, Extent{clusters.offset * cluster, clusters.length * cluster}))
        return;
    }
  }

  // Drivers read the MFT by the page.
  Extent page_of(FileId id) const {
    const uint64_t wanted = id * volume_->mft_record_size;
    Extent page{};
    for_each_run(volume_->mft_na->rl, [&](uint64_t position, Extent run) {
      if (wanted < position || wanted - position >= run.length) return true;
      const Extent part =
          Extent{round_down(wanted, kMftPageBytes), kMftPageBytes}.intersect({position, run.length});
      page = disk_.place_around(run.offset + wanted - position,
                                {run.offset + part.offset - position, part.length});
      return false;
    });
    return page;
  }

  // Returns the attribute's size. What is resident lies in the record, and has no runs.
  uint64_t append_runs(const NtfsHandle<ntfs_attr>& attribute, std::vector<Extent>& out,
                       uint64_t max_bytes = kMaxVolumeBytes) const {
    if (attribute == nullptr) return 0;
    if (NAttrNonResident(attribute.get())) {
      // If this fails, the runs before the damage are still there.
      ntfs_attr_map_whole_runlist(attribute.get());
      const bool is_compressed = (attribute->data_flags & ATTR_COMPRESSION_MASK) != 0;
      const uint64_t unit =
          std::max<uint64_t>(is_compressed ? attribute->compression_block_size : 0, kMftPageBytes);
      const uint64_t end =
          round_up(std::min(static_cast<uint64_t>(attribute->initialized_size), max_bytes), unit);
      for_each_run(attribute->rl, [&](uint64_t position, Extent run) {
        return position < end && disk_.place(run.first(end - position), out);
      });
    }
    return static_cast<uint64_t>(attribute->data_size);
  }

  void append_stream(FileId id, ATTR_TYPES type, std::u16string_view name, uint64_t max_bytes,
                     std::vector<Extent>& out) const {
    if (const NtfsHandle<ntfs_inode> inode = open_inode(id))
      append_runs(open_attribute(*inode, type, name), out, max_bytes);
  }

  // Drivers look for the log's restart pages at each power of two.
  void append_log_search(std::vector<Extent>& out) {
    constexpr uint64_t kStartBytes = 128 * kKiB;
    const std::optional<File> log = locate(FILE_LogFile);
    if (!log || log->data.empty()) return;
    const Extent run = log->data.front();
    out.push_back(run.first(kStartBytes));
    for (uint64_t at = kStartBytes; at < run.length; at *= 2)
      out.push_back(run.from(run.offset + at).first(4 * kKiB));
  }

  // A file whose attributes outgrow its record has a list of them, which leads to more records.
  void append_further_records(ntfs_inode& inode, std::vector<Extent>& out) const {
    append_runs(open_attribute(inode, AT_ATTRIBUTE_LIST), out);
    ntfs_inode_attach_all_extents(&inode);
    for (s32 index = 0; index < inode.nr_extents && out.size() < File::kMaxExtents; ++index) {
      const Extent page = page_of(inode.extent_nis[index]->mft_no);
      if (!page.empty() && (out.empty() || out.back() != page)) out.push_back(page);
    }
  }

  RegionDisk& disk_;
  NtfsHandle<ntfs_volume> volume_;
};

}  // namespace

std::optional<Extent> first_mft_records(Disk& disk) {
  constexpr Octets<3, 8> kMagic;
  constexpr Octets<11, 2> kSectorBytes;
  constexpr Field<13, 1> kClusterSectors;
  constexpr Octets<48, 8> kMftCluster;
  constexpr Field<64, 1> kRecordClusters;
  // A size over 128 stands for a power of two, by its negative exponent.
  const auto power = [](uint8_t size) { return uint64_t{1} << std::min(256 - size, 20); };

  const auto boot = read_record<512>(disk, 0);
  const uint8_t sectors = boot.get(kClusterSectors);
  const uint8_t clusters = boot.get(kRecordClusters);
  const uint64_t cluster = little_endian(boot, kSectorBytes) * (sectors > 128 ? power(sectors) : sectors);
  const uint64_t record = clusters > 128 ? power(clusters) : clusters * cluster;
  const uint64_t first = little_endian(boot, kMftCluster);
  if (text_of(boot.get(kMagic)) != "NTFS    " || cluster == 0 || record < 512 || record > kMftPageBytes ||
      first > disk.bytes() / cluster)
    return std::nullopt;
  return Extent{first * cluster, (FILE_Volume + 1) * record};
}

Result<std::unique_ptr<FormatReader>> open_ntfs(RegionDisk& disk) {
  if (!first_mft_records(disk)) return Failure{"its boot sector is damaged"};
  ntfs_device* device = ntfs_device_alloc("region", 0, read_only_operations(), &disk);
  // This loads only the MFT's runs. A whole mount is slow, and refuses a mirror that lags behind the MFT.
  NtfsHandle<ntfs_volume> volume(device == nullptr ? nullptr : ntfs_volume_startup(device, NTFS_MNT_RDONLY));
  if (volume == nullptr) {
    ntfs_device_free(device);
    return Failure{"its boot sector or its MFT is damaged"};
  }
  // A mount would read this. Without it, the library refuses sparse and compressed files.
  volume->major_ver = 3;
  return std::unique_ptr<FormatReader>(std::make_unique<NtfsReader>(disk, std::move(volume)));
}

}  // namespace splaygate::layout
