#include "tools/splaylayout/formats/xfs.h"

#include <algorithm>
#include <array>

#include "base/crc32c.h"
#include "tools/splaylayout/formats/little_endian.h"
#include "tools/splaylayout/formats/xfs_format.h"

namespace splaygate::layout {
namespace xfs {
namespace {

constexpr uint64_t low_bits(uint64_t value, unsigned count) { return value & ((uint64_t{1} << count) - 1); }

bool has_valid_checksum(Bytes bytes, size_t at) {
  constexpr std::array<uint8_t, 4> kZeros{};
  return Crc32c().add(bytes.first(at)).add(kZeros).add(bytes.subspan(at + kZeros.size())).value() ==
         little_endian(Record<4>(bytes.subspan(at)), Octets<0, 4>{});
}

struct Geometry {
  explicit Geometry(const Record<superblock::kBytes>& super)
      : is_v5(super.get(superblock::kVersion) == 5),
        has_file_types(is_v5 ? super.get(superblock::kV5HasFileTypes)
                             : super.get(superblock::kV4HasFileTypes)),
        sector_bits(super.get(superblock::kSectorBits)),
        block_bits(super.get(superblock::kBlockBits)),
        inode_bits(super.get(superblock::kInodeBits)),
        directory_bits(block_bits + super.get(superblock::kDirectoryBlockBits)),
        group_bits(super.get(superblock::kGroupBlockBits)),
        group_blocks(super.get(superblock::kGroupBlocks)),
        groups(super.get(superblock::kGroups)),
        blocks(super.get(superblock::kBlocks)) {}

  bool is_valid() const {
    return sector_bits >= 9 && sector_bits <= block_bits && directory_bits <= 16 && inode_bits >= 8 &&
           inode_bits <= std::min(block_bits, 11U) && group_blocks > 0 && group_bits < 32 &&
           group_bits == std::bit_width(group_blocks - 1) && blocks <= kMaxVolumeBytes >> block_bits &&
           groups == Extent{0, blocks}.pieces(group_blocks);
  }

  uint64_t sector_bytes() const { return uint64_t{1} << sector_bits; }
  uint64_t block_bytes() const { return uint64_t{1} << block_bits; }

  // Empty unless they lie in that group.
  Extent in_group(uint64_t group, uint64_t first, uint64_t count) const {
    if (group >= groups || first + count > group_blocks || group * group_blocks + first + count > blocks)
      return {};
    return {(group * group_blocks + first) << block_bits, count << block_bits};
  }
  // A block's number has its group in the high bits.
  Extent at(uint64_t block, uint64_t count = 1) const {
    return in_group(block >> group_bits, low_bits(block, group_bits), count);
  }

  bool is_v5;
  bool has_file_types;
  unsigned sector_bits;
  unsigned block_bits;
  unsigned inode_bits;
  unsigned directory_bits;
  unsigned group_bits;
  uint64_t group_blocks;
  uint64_t groups;
  uint64_t blocks;
};

// The part of an inode that holds, or leads to, its data or its attributes.
struct Fork {
  FileId owner = 0;
  uint8_t format = 0;
  uint64_t extents = 0;
  Bytes bytes{};
};

struct Inode {
  FileKind kind() const { return kind_of_mode(core.get(inode::kMode)); }
  bool has_large_counts() const {
    return core_bytes == inode::kV5CoreBytes && core.get(inode::kV5HasLargeCounts);
  }
  Bytes forks() const { return Bytes(bytes).subspan(core_bytes); }
  size_t data_fork_bytes() const {
    const size_t split = core.get(inode::kAttributeForkAt) * size_t{8};
    return split == 0 ? forks().size() : std::min(split, forks().size());
  }
  Fork data() const {
    return {id, core.get(inode::kDataFormat),
            has_large_counts() ? core.get(inode::kLargeDataExtents) : core.get(inode::kDataExtents),
            forks().first(data_fork_bytes())};
  }
  Fork attributes() const {
    return {id, core.get(inode::kAttributeFormat),
            has_large_counts() ? core.get(inode::kLargeAttributeExtents) : core.get(inode::kAttributeExtents),
            forks().subspan(data_fork_bytes())};
  }

  FileId id = 0;
  size_t core_bytes = 0;
  std::vector<uint8_t> bytes{};
  Record<inode::kV5CoreBytes> core{};
};

// Visits a fork's written extents in the file's order. Positions only rise and levels only fall, so a damaged
// tree cannot lead in a circle.
class ForkWalk {
 public:
  // Takes the position in the file, and the place in the region. Returns whether to go on.
  using Visit = std::function<bool(uint64_t position, Extent extent)>;

  // The tree's own blocks go to `nodes`, unless that is null.
  ForkWalk(RegionDisk& disk, const Geometry& geometry, std::vector<Extent>* nodes, Visit visit)
      : disk_(disk), geometry_(geometry), nodes_(nodes), visit_(std::move(visit)) {}

  // False if it is damaged, or the visitor has stopped it.
  bool run(const Fork& fork) {
    constexpr unsigned kMaxLevel = 9;
    owner_ = fork.owner;
    if (fork.format == inode::kExtents) return walk(fork.bytes, 0, fork.extents);
    if (fork.format != inode::kTree || fork.bytes.size() < tree::kRootHeaderBytes) return false;
    const Record<tree::kRootHeaderBytes> root(fork.bytes);
    const unsigned level = root.get(tree::kRootLevel);
    return level > 0 && level <= kMaxLevel &&
           walk(fork.bytes.subspan(tree::kRootHeaderBytes), level, root.get(tree::kRootEntries));
  }

 private:
  bool walk(Bytes entries, unsigned level, uint64_t count) {
    const size_t room = entries.size() / tree::kEntryBytes;
    if (count > room) return false;
    for (size_t index = 0; index < count; ++index) {
      const bool goes_on = level == 0
                               ? visit_extent(entries.subspan(index * tree::kEntryBytes))
                               : descend(entries.subspan((room + index) * tree::kPointerBytes), level - 1);
      if (!goes_on) return false;
    }
    return true;
  }

  bool descend(Bytes pointer, unsigned level) {
    const Extent place = geometry_.at(Record<tree::kPointerBytes>(pointer).get(tree::kPointer));
    std::vector<uint8_t> block(place.length);
    if (place.empty() || !disk_.read(place.offset, block)) return false;
    const Record<tree::kV5HeaderBytes> header(block);
    const std::string_view magic = text_of(header.get(tree::kMagic));
    const bool is_ours = geometry_.is_v5 ? magic == "BMA3" && header.get(tree::kV5Owner) == owner_ &&
                                               has_valid_checksum(block, tree::kV5ChecksumAt)
                                         : magic == "BMAP";
    if (!is_ours || header.get(tree::kLevel) != level || header.get(tree::kEntries) == 0) return false;
    if (nodes_ != nullptr) disk_.place(place, *nodes_);
    return walk(Bytes(block).subspan(geometry_.is_v5 ? tree::kV5HeaderBytes : tree::kV4HeaderBytes), level,
                header.get(tree::kEntries));
  }

  bool visit_extent(Bytes bytes) {
    const Record<tree::kEntryBytes> entry(bytes);
    const uint64_t high = entry.get(tree::kExtentHigh);
    const uint64_t low = entry.get(tree::kExtentLow);
    const bool is_unwritten = high >> 63 != 0;
    const uint64_t position = low_bits(high >> 9, 54);
    const uint64_t count = low_bits(low, 21);
    const Extent place = geometry_.at(low_bits(high, 9) << 43 | low >> 21, count);
    if (place.empty() || position < next_ || position > kMaxVolumeBytes >> geometry_.block_bits) return false;
    next_ = position + count;
    return is_unwritten || visit_(position << geometry_.block_bits, place);
  }

  RegionDisk& disk_;
  const Geometry& geometry_;
  std::vector<Extent>* nodes_;
  Visit visit_;
  FileId owner_ = 0;
  uint64_t next_ = 0;
};

// Reads the entries of one directory.
class Listing {
 public:
  Listing(RegionDisk& disk, const Geometry& geometry, const FileSystem::Visit& visit)
      : disk_(disk), geometry_(geometry), visit_(visit), type_bytes_(geometry.has_file_types ? 1 : 0) {}

  // False if it is damaged.
  bool run(const Fork& fork) {
    if (fork.format == inode::kLocal) return read_short_form(fork.bytes);
    owner_ = fork.owner;
    block_.resize(size_t{1} << geometry_.directory_bits);
    const bool is_whole = ForkWalk(disk_, geometry_, nullptr, [&](uint64_t position, Extent extent) {
                            return read_extent(position, extent);
                          }).run(fork);
    return (is_whole || is_done_) && !is_damaged_;
  }

 private:
  void emit(Bytes name_and_type, FileId file) {
    const FileKind kind = kind_of_entry(geometry_.has_file_types ? name_and_type.back() : 0);
    is_done_ = !visit_(text_of(name_and_type.first(name_and_type.size() - type_bytes_)), file, kind);
  }

  bool read_short_form(Bytes bytes) {
    const Record<directory::kShortHeaderBytes> header(bytes);
    const bool is_wide = header.get(directory::kShortWideEntries) != 0;
    const size_t number_bytes = is_wide ? 8 : 4;
    size_t at = directory::kShortHeaderBytes + number_bytes;
    for (unsigned left = header.get(directory::kShortEntries); left > 0 && !is_done_; --left) {
      if (at >= bytes.size()) return false;
      const size_t name_at = at + directory::kShortNameAt;
      const size_t number_at = name_at + bytes[at] + type_bytes_;
      at = number_at + number_bytes;
      if (at > bytes.size()) return false;
      const Record<8> number(bytes.subspan(number_at));
      emit(bytes.subspan(name_at, number_at - name_at),
           is_wide ? number.get(Field<0, 8>{}) : number.get(Field<0, 4>{}));
    }
    return true;
  }

  // A directory's block may be several of the file system's, from different extents.
  bool read_extent(uint64_t position, Extent extent) {
    while (!extent.empty() && !is_done_ && position < directory::kHashesAt) {
      const size_t at = position % block_.size();
      const Extent piece = extent.first(block_.size() - at);
      if (!disk_.read(piece.offset, MutableBytes(block_).subspan(at, piece.length))) return false;
      // A block that is not yet written in place does not hide those after it.
      if (at + piece.length == block_.size() && !read_block()) is_damaged_ = true;
      position += piece.length;
      extent = extent.from(piece.end());
    }
    is_done_ = is_done_ || !extent.empty();
    return !is_done_;
  }

  // Nothing if the block is not one of this directory's.
  std::optional<Bytes> entries_in_block() const {
    const Record<directory::kV5HeaderBytes> header(block_);
    const std::string_view magic = text_of(header.get(directory::kMagic));
    if (geometry_.is_v5 &&
        (header.get(directory::kV5Owner) != owner_ || !has_valid_checksum(block_, directory::kV5ChecksumAt)))
      return std::nullopt;
    const Bytes body =
        Bytes(block_).subspan(geometry_.is_v5 ? directory::kV5HeaderBytes : directory::kV4HeaderBytes);
    if (magic == (geometry_.is_v5 ? "XDD3" : "XD2D")) return body;
    if (magic != (geometry_.is_v5 ? "XDB3" : "XD2B")) return std::nullopt;
    const uint64_t hashes =
        Record<directory::kHashBytes>(body.last(directory::kHashBytes)).get(directory::kTailHashes);
    const uint64_t tail_bytes = (hashes + 1) * directory::kHashBytes;
    if (tail_bytes > body.size()) return std::nullopt;
    return body.first(body.size() - tail_bytes);
  }

  bool read_block() {
    const std::optional<Bytes> entries = entries_in_block();
    if (!entries) return false;
    for (Bytes rest = *entries; !rest.empty() && !is_done_;) {
      const Record<directory::kEntryNameAt> entry(rest);
      const bool is_gap = entry.get(directory::kGapMark) == 0xffff;
      const size_t name_bytes = entry.get(directory::kEntryNameBytes) + type_bytes_;
      const size_t length =
          is_gap ? entry.get(directory::kGapBytes) : round_up(directory::kEntryNameAt + name_bytes + 2, 8);
      if (length == 0 || length % 8 != 0 || length > rest.size()) return false;
      if (!is_gap) emit(rest.subspan(directory::kEntryNameAt, name_bytes), entry.get(directory::kEntryInode));
      rest = rest.subspan(length);
    }
    return true;
  }

  RegionDisk& disk_;
  const Geometry& geometry_;
  const FileSystem::Visit& visit_;
  size_t type_bytes_;
  FileId owner_ = 0;
  std::vector<uint8_t> block_;
  bool is_done_ = false;
  bool is_damaged_ = false;
};

// Appends what Linux reads to find the log's head: a binary search for the end of the latest pass, and then
// as much before that point as may have been in flight.
void append_log_search(RegionDisk& disk, Extent area, std::vector<Extent>& out) {
  constexpr uint64_t kInFlightBytes = 2 * kMiB;
  constexpr uint64_t kRecordBytes = 256 * kKiB;
  const auto cycle_at = [&](uint64_t sector) {
    const Extent place = area.piece(sector, log::kSectorBytes);
    disk.place({round_down(place.offset, 4 * kKiB), 4 * kKiB},
               out);  // the log's own sectors may be this wide
    const auto start = read_record<8>(disk, place.offset);
    return start.get(log::kFirstWord) == log::kRecordMagic ? start.get(log::kRecordCycle)
                                                           : start.get(log::kFirstWord);
  };

  uint64_t before = 0;
  uint64_t head = area.pieces(log::kSectorBytes) - 1;
  const uint32_t first_cycle = cycle_at(before);
  const uint32_t last_cycle = cycle_at(head);
  if (first_cycle == 0) return;
  if (first_cycle == last_cycle) before = head++;
  while (head - before > 1) {
    const uint64_t middle = (before + head) / 2;
    (cycle_at(middle) == last_cycle ? head : before) = middle;
  }
  const uint64_t head_at = head * log::kSectorBytes;
  if (head_at < kInFlightBytes && last_cycle != 0)
    disk.place(area.from(area.end() - std::min(area.length, kInFlightBytes - head_at)), out);
  const uint64_t from = round_down(head_at - std::min(head_at, kInFlightBytes), 4 * kKiB);
  disk.place(area.intersect(Extent::between(area.offset + from, area.offset + head_at + kRecordBytes)), out);
}

class Reader final : public FormatReader {
 public:
  Reader(RegionDisk& disk, const Record<superblock::kBytes>& super)
      : disk_(disk), super_(super), geometry_(super) {}

  std::vector<Extent> mount_reads() override {
    constexpr uint64_t kMaxGroups = 256;
    std::vector<Extent> reads;
    disk_.place({0, 4 * kKiB}, reads);
    disk_.place({((geometry_.blocks - 1) << geometry_.block_bits), geometry_.block_bytes()}, reads);
    const uint64_t log_start = super_.get(superblock::kLogStart);  // 0 if it is on another disk
    const Extent log_area = geometry_.at(log_start, super_.get(superblock::kLogBlocks));
    if (log_start != 0 && !log_area.empty()) append_log_search(disk_, log_area, reads);
    append_file(root(), 64 * kKiB, reads);
    for (const FileId id :
         {super_.get(superblock::kRealtimeBitmapInode), super_.get(superblock::kRealtimeSummaryInode),
          super_.get(superblock::kUserQuotaInode), super_.get(superblock::kGroupQuotaInode),
          super_.get(superblock::kV5ProjectQuotaInode)})
      append_file(id, 4 * kKiB, reads);
    for (uint64_t index = 0; index < std::min(geometry_.groups, kMaxGroups); ++index)
      append_group(index, reads);
    return reads;
  }

  FileId root() const override { return super_.get(superblock::kRootInode); }

  std::optional<File> locate(FileId id) override {
    const std::optional<Inode> found = read_inode(id);
    if (!found) return std::nullopt;
    File file{.kind = found->kind(), .bytes = found->core.get(inode::kSize), .inode = cluster_of(id)};
    const uint64_t end = round_up(std::min(file.bytes, kMaxVolumeBytes), geometry_.block_bytes());
    const auto add_data = [&](uint64_t position, Extent extent) {
      if (position < end) return disk_.place(extent.first(end - position), file.data);
      return file.kind == FileKind::kDirectory && position < directory::kFreeMapAt &&
             disk_.place(extent, file.index);
    };
    const auto add_attributes = [&](uint64_t, Extent extent) { return disk_.place(extent, file.index); };
    // A real-time file's data is on another disk.
    if (!found->core.get(inode::kIsRealtime))
      ForkWalk(disk_, geometry_, &file.index, add_data).run(found->data());
    ForkWalk(disk_, geometry_, &file.index, add_attributes).run(found->attributes());
    return file;
  }

  bool list(FileId id, const FileSystem::Visit& visit) override {
    const std::optional<Inode> found = read_inode(id);
    return found && found->kind() == FileKind::kDirectory &&
           Listing(disk_, geometry_, visit).run(found->data());
  }

 private:
  // An inode's number is its block's, and then its place in that block. So a lookup reads no tree.
  unsigned slot_bits() const { return geometry_.block_bits - geometry_.inode_bits; }

  std::optional<Inode> read_inode(FileId id) {
    const Extent block = geometry_.at(id >> slot_bits());
    Inode found{.id = id,
                .core_bytes = geometry_.is_v5 ? inode::kV5CoreBytes : inode::kV4CoreBytes,
                .bytes = std::vector<uint8_t>(size_t{1} << geometry_.inode_bits)};
    if (block.empty() ||
        !disk_.read(block.offset + (low_bits(id, slot_bits()) << geometry_.inode_bits), found.bytes))
      return std::nullopt;
    found.core = Record<inode::kV5CoreBytes>(found.bytes);
    if (text_of(found.core.get(inode::kMagic)) != "IN" || found.core.get(inode::kMode) == 0 ||
        (found.core.get(inode::kLinks) == 0 && found.core.get(inode::kOldLinks) == 0))
      return std::nullopt;
    if (geometry_.is_v5 &&
        (found.core.get(inode::kV5Number) != id || !has_valid_checksum(found.bytes, inode::kV5ChecksumAt)))
      return std::nullopt;
    return found;
  }

  // Linux reads inodes by the cluster: 8 KiB, or in version 5 always 32 inodes if their alignment allows it.
  Extent cluster_of(FileId id) const {
    const uint64_t wide = uint64_t{32} << geometry_.inode_bits;
    const bool is_wide =
        geometry_.is_v5 && super_.get(superblock::kInodeAlignment) >= wide >> geometry_.block_bits;
    const uint64_t bytes = std::max(is_wide ? wide : 8 * kKiB, geometry_.block_bytes());
    const uint64_t block = id >> slot_bits();
    const uint64_t at = geometry_.at(block).offset;
    return disk_.place_around(
        at, {at - (low_bits(block, geometry_.group_bits) << geometry_.block_bits) % bytes, bytes});
  }

  void append_group(uint64_t index, std::vector<Extent>& out) {
    const uint64_t start = geometry_.in_group(index, 0, 1).offset;
    const uint64_t sector = geometry_.sector_bytes();
    disk_.place({start, 4 * sector}, out);
    const auto agf = read_record<group::kHeaderBytes>(disk_, start + sector);
    const auto agi = read_record<group::kHeaderBytes>(disk_, start + 2 * sector);
    for (const uint32_t block : {agi.get(group::kAgiInodeRoot), agi.get(group::kAgiFreeInodeRoot),
                                 agf.get(group::kAgfReferenceCountRoot)}) {
      if (block != 0) disk_.place(geometry_.in_group(index, block, 1), out);
    }
  }

  RegionDisk& disk_;
  Record<superblock::kBytes> super_;
  Geometry geometry_;
};

Result<std::unique_ptr<FormatReader>> open_reader(RegionDisk& disk) {
  const Failure damaged{"its superblock is damaged"};
  const auto super = read_record<superblock::kBytes>(disk, 0);
  const Geometry geometry(super);
  if (text_of(super.get(superblock::kMagic)) != "XFSB" || !geometry.is_valid() || geometry.blocks == 0 ||
      super.get(superblock::kIsBeingMade) != 0)
    return damaged;
  if (geometry.is_v5) {
    std::vector<uint8_t> sector(geometry.sector_bytes());
    if (!disk.read(0, sector) || !has_valid_checksum(sector, superblock::kV5ChecksumAt)) return damaged;
  }
  if (geometry.is_v5 ? (super.get(superblock::kV5Incompatible) & ~superblock::kKnownIncompatible) != 0
                     : super.get(superblock::kVersion) != 4)
    return Failure{"it has a version or a feature that is not known"};
  if (geometry.blocks > disk.bytes() >> geometry.block_bits) return Failure{"it is larger than its region"};
  return std::unique_ptr<FormatReader>(std::make_unique<Reader>(disk, super));
}

}  // namespace
}  // namespace xfs

Result<std::unique_ptr<FormatReader>> open_xfs(RegionDisk& disk) { return xfs::open_reader(disk); }

}  // namespace splaygate::layout
