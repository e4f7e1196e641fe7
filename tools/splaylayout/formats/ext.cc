#include "tools/splaylayout/formats/ext.h"

#include <ext2fs/ext2fs.h>

#include <algorithm>
#include <cstring>
#include <string>
#include <tuple>

namespace splaygate::layout {
namespace {

// Gives libext2fs the disk to read.
class ExtChannel : Immovable {
 public:
  explicit ExtChannel(RegionDisk& disk) : disk_(disk) {
    manager_.magic = EXT2_ET_MAGIC_IO_MANAGER;
    manager_.name = "region";
    manager_.open = [](const char*, int, io_channel* channel) -> errcode_t {
      *channel = opening;
      return 0;
    };
    manager_.close = [](io_channel) -> errcode_t { return 0; };
    manager_.flush = manager_.close;
    manager_.set_blksize = [](io_channel channel, int bytes) -> errcode_t {
      channel->block_size = bytes;
      return 0;
    };
    manager_.read_blk = [](io_channel channel, auto block, int count, void* out) {
      return static_cast<ExtChannel*>(channel->private_data)->read(block, count, out);
    };
    manager_.read_blk64 = [](io_channel channel, auto block, int count, void* out) {
      return static_cast<ExtChannel*>(channel->private_data)->read(block, count, out);
    };
    channel_.magic = EXT2_ET_MAGIC_IO_CHANNEL;
    channel_.manager = &manager_;
    channel_.private_data = this;
  }

  // Only the superblock is read. The library then reads each group's descriptor when it needs it.
  errcode_t open(ext2_filsys& out) {
    opening = &channel_;
    return ext2fs_open2("region", nullptr, EXT2_FLAG_64BITS | EXT2_FLAG_SUPER_ONLY | EXT2_FLAG_SKIP_MMP, 0, 0,
                        &manager_, &out);
  }

 private:
  // A negative count is in bytes.
  errcode_t read(uint64_t block, int count, void* out) {
    const auto block_bytes = static_cast<uint64_t>(channel_.block_size);
    const MutableBytes bytes(static_cast<uint8_t*>(out), count < 0
                                                             ? static_cast<uint64_t>(-count)
                                                             : static_cast<uint64_t>(count) * block_bytes);
    if (disk_.read(std::min(block, kMaxVolumeBytes / block_bytes) * block_bytes, bytes)) return 0;
    // The library crashes if it cannot read a descriptor, but rejects one that is all zeros.
    std::fill(bytes.begin(), bytes.end(), 0);
    return disk_.is_at_limit() ? EXT2_ET_SHORT_READ : 0;
  }

  static inline thread_local io_channel opening = nullptr;  // the library passes only a name to `open`

  RegionDisk& disk_;
  struct_io_manager manager_{};
  struct_io_channel channel_{};
};

// Hands on a directory's entries in the order of their hashes, as Linux does.
class HashOrder {
 public:
  HashOrder(ext2_filsys fs, const ext2_inode& directory, const FileSystem::Visit& visit)
      : fs_(fs),
        visit_(visit),
        hash_flags_(static_cast<int>(directory.i_flags & EXT4_CASEFOLD_FL)),
        version_(fs->super->s_def_hash_version),
        is_hashed_(ext2fs_has_feature_dir_index(fs->super) != 0 &&
                   ((directory.i_flags & (EXT2_INDEX_FL | EXT4_INLINE_DATA_FL)) != 0 ||
                    directory.i_size == fs->blocksize)) {
    if (version_ <= EXT2_HASH_TEA && (fs->super->s_flags & EXT2_FLAGS_UNSIGNED_HASH))
      version_ += EXT2_HASH_LEGACY_UNSIGNED;
  }

  // Both return whether to go on.
  bool add(const ext2_dir_entry& found) {
    const int length = ext2fs_dirent_name_len(&found);
    Entry entry{.name = std::string(found.name, static_cast<size_t>(length)),
                .inode = found.inode,
                .kind = kind_of_entry(static_cast<uint32_t>(ext2fs_dirent_file_type(&found)))};
    if (is_hashed_) {
      ext2fs_dirhash2(version_, found.name, length, fs_->encoding, hash_flags_, fs_->super->s_hash_seed,
                      &entry.hash, &entry.minor_hash);
    }
    entries_.push_back(std::move(entry));
    return (is_hashed_ && entries_.size() < kMaxSorted) || flush();
  }

  bool flush() {
    std::sort(entries_.begin(), entries_.end(), [](const Entry& a, const Entry& b) {
      return std::tie(a.hash, a.minor_hash) < std::tie(b.hash, b.minor_hash);
    });
    goes_on_ = goes_on_ && std::all_of(entries_.begin(), entries_.end(), [&](const Entry& entry) {
                 return visit_(entry.name, entry.inode, entry.kind);
               });
    entries_.clear();
    return goes_on_;
  }

 private:
  // A larger directory comes in several sorted runs, to bound memory.
  static constexpr size_t kMaxSorted = 65536;

  struct Entry {
    std::string name;
    ext2_ino_t inode = 0;
    FileKind kind = FileKind::kUnknown;
    ext2_dirhash_t hash = 0;
    ext2_dirhash_t minor_hash = 0;
  };

  ext2_filsys fs_;
  const FileSystem::Visit& visit_;
  int hash_flags_;
  int version_;
  bool is_hashed_;
  std::vector<Entry> entries_;
  bool goes_on_ = true;
};

class ExtReader final : public FormatReader {
 public:
  explicit ExtReader(RegionDisk& disk) : disk_(disk), channel_(disk) {}
  ~ExtReader() override {
    if (fs_ != nullptr) ext2fs_free(fs_);
  }

  std::optional<Failure> open() {
    const errcode_t error = channel_.open(fs_);
    if (error == EXT2_ET_UNSUPP_FEATURE) return Failure{"it has a feature that libext2fs does not know"};
    if (error != 0 || EXT2_DESC_SIZE(fs_->super) > EXT2_MAX_DESC_SIZE)
      return Failure{"its superblock is damaged"};
    if (ext2fs_blocks_count(fs_->super) > disk_.bytes() / fs_->blocksize)
      return Failure{"it is larger than its region"};
    return std::nullopt;
  }

  std::vector<Extent> mount_reads() override {
    const ext2_super_block& super = *fs_->super;
    std::vector<Extent> reads;
    disk_.place({0, 4 * kKiB}, reads);
    for (dgrp_t index = 0; index < std::min<uint64_t>(fs_->desc_blocks, 4 * kMiB / fs_->blocksize); ++index)
      disk_.place(blocks(ext2fs_descriptor_block_loc2(fs_, super.s_first_data_block, index)), reads);
    if (super.s_mmp_block != 0) disk_.place(blocks(super.s_mmp_block), reads);
    append_file(super.s_journal_inum, 4 * kKiB, reads);
    append_file(EXT2_ROOT_INO, 64 * kKiB, reads);
    append_file(super.s_orphan_file_inum, 2 * kMiB, reads);
    for (const ext2_ino_t quota : {super.s_usr_quota_inum, super.s_grp_quota_inum, super.s_prj_quota_inum})
      append_file(quota, 64 * kKiB, reads);
    return reads;
  }

  FileId root() const override { return EXT2_ROOT_INO; }

  std::optional<File> locate(FileId id) override {
    std::optional<ext2_inode> inode = read_inode(id);
    if (!inode) return std::nullopt;
    const auto number = static_cast<ext2_ino_t>(id);
    File file{
        .kind = kind_of_mode(inode->i_mode), .bytes = EXT2_I_SIZE(&*inode), .inode = inode_window(number)};
    if (file.inode.empty()) return std::nullopt;
    if (const blk64_t attributes = ext2fs_file_acl_block(fs_, &*inode))
      disk_.place(blocks(attributes), file.index);
    if (!ext2fs_inode_has_valid_blocks2(fs_, &*inode)) return file;
    if (inode->i_flags & EXT4_EXTENTS_FL) {
      map_extents(number, *inode, file);
    } else {
      map_indirect_blocks(number, file);
    }
    return file;
  }

  bool list(FileId directory, const FileSystem::Visit& visit) override {
    const std::optional<ext2_inode> inode = read_inode(directory);
    if (!inode || kind_of_mode(inode->i_mode) != FileKind::kDirectory) return false;
    HashOrder order(fs_, *inode, visit);
    const auto add = [](ext2_ino_t, int, ext2_dir_entry* entry, int, int, char*, void* context) {
      return static_cast<HashOrder*>(context)->add(*entry) ? 0 : DIRENT_ABORT;
    };
    const errcode_t error =
        ext2fs_dir_iterate2(fs_, static_cast<ext2_ino_t>(directory), 0, nullptr, add, &order);
    order.flush();
    return error == 0;
  }

 private:
  Extent blocks(uint64_t first, uint64_t count = 1) const {
    if (first >= ext2fs_blocks_count(fs_->super)) return {};
    return {first * fs_->blocksize, count * fs_->blocksize};
  }

  std::optional<ext2_inode> read_inode(FileId id) {
    constexpr int kMaxTreeDepth = 5;
    ext2_inode inode{};
    if (id > UINT32_MAX || ext2fs_read_inode(fs_, static_cast<ext2_ino_t>(id), &inode) != 0 ||
        inode.i_links_count == 0 || inode.i_mode == 0)
      return std::nullopt;
    ext3_extent_header tree{};
    std::memcpy(&tree, inode.i_block, sizeof tree);
    if ((inode.i_flags & EXT4_EXTENTS_FL) && tree.eh_depth > kMaxTreeDepth) return std::nullopt;
    return inode;
  }

  // For one inode, Linux reads the aligned run of `inode_readahead_blks` around it and one block more, as far
  // as the group's table is in use. It waits for all of that, because the reads are merged.
  Extent inode_window(ext2_ino_t number) const {
    constexpr uint64_t kReadAheadBlocks = 32;
    const uint64_t per_group = fs_->super->s_inodes_per_group;
    const auto per_block = static_cast<uint64_t>(EXT2_INODES_PER_BLOCK(fs_->super));
    const auto group = static_cast<dgrp_t>((number - 1) / per_group);
    const uint64_t table = ext2fs_inode_table_loc(fs_, group);
    const uint64_t unused = ext2fs_has_group_desc_csum(fs_) ? ext2fs_bg_itable_unused(fs_, group) : 0;
    const uint64_t block = table + (number - 1) % per_group / per_block;
    if (table == 0 || blocks(block).empty()) return {};
    const uint64_t first = std::max(table, round_down(block, kReadAheadBlocks));
    const uint64_t last_used = std::max(block, table + (per_group - std::min(unused, per_group)) / per_block);
    const uint64_t last = std::min(first + kReadAheadBlocks, last_used);
    return disk_.place_around(blocks(block).offset, blocks(first, last + 1 - first));
  }

  // Returns whether to go on.
  bool add_data(File& file, uint64_t position, uint64_t first, uint64_t count) const {
    const uint64_t end = Extent{0, std::min(file.bytes, kMaxVolumeBytes)}.pieces(fs_->blocksize);
    return position < end && disk_.place(blocks(first, std::min(count, end - position)), file.data);
  }

  void map_extents(ext2_ino_t number, ext2_inode& inode, File& file) {
    ext2_extent_handle_t tree = nullptr;
    if (ext2fs_extent_open2(fs_, number, &inode, &tree) != 0) return;
    ext2fs_extent extent{};
    bool goes_on = true;
    for (int step = EXT2_EXTENT_ROOT; goes_on && ext2fs_extent_get(tree, step, &extent) == 0;
         step = EXT2_EXTENT_NEXT) {
      if (extent.e_flags & (EXT2_EXTENT_FLAGS_SECOND_VISIT | EXT2_EXTENT_FLAGS_UNINIT)) continue;
      goes_on = (extent.e_flags & EXT2_EXTENT_FLAGS_LEAF)
                    ? add_data(file, extent.e_lblk, extent.e_pblk, extent.e_len)
                    : disk_.place(blocks(extent.e_pblk), file.index);
    }
    ext2fs_extent_free(tree);
  }

  void map_indirect_blocks(ext2_ino_t number, File& file) {
    auto add = [&](blk64_t block, e2_blkcnt_t position) {
      return position < 0 ? disk_.place(blocks(block), file.index)
                          : add_data(file, static_cast<uint64_t>(position), block, 1);
    };
    const auto call = [](ext2_filsys, auto* block, e2_blkcnt_t position, blk64_t, int, void* context) {
      return (*static_cast<decltype(add)*>(context))(*block, position) ? 0 : BLOCK_ABORT;
    };
    ext2fs_block_iterate3(fs_, number, BLOCK_FLAG_READ_ONLY, nullptr, call, &add);
  }

  RegionDisk& disk_;
  ExtChannel channel_;
  ext2_filsys fs_ = nullptr;
};

}  // namespace

Result<std::unique_ptr<FormatReader>> open_ext(RegionDisk& disk) {
  auto reader = std::make_unique<ExtReader>(disk);
  if (std::optional<Failure> failure = reader->open()) return std::move(*failure);
  return std::unique_ptr<FormatReader>(std::move(reader));
}

}  // namespace splaygate::layout
