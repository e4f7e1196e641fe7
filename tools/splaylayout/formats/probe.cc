#include "tools/splaylayout/formats/probe.h"

#include <blkid/blkid.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <memory>
#include <optional>

#include "tools/splaylayout/formats/little_endian.h"
#include "tools/splaylayout/formats/ntfs.h"
#include "tools/splaylayout/formats/region_disk.h"

namespace splaygate::layout {
namespace {

// libblkid reads only from a descriptor. This is a sparse file in memory, as long as the disk, with the parts
// that libblkid looks at. They must all be there before it starts, because it keeps what it has read.
class SparseCopy : Immovable {
 public:
  explicit SparseCopy(Disk& disk) : disk_(disk), fd_(memfd_create("probe", MFD_CLOEXEC)) {}
  ~SparseCopy() {
    if (fd_ >= 0) close(fd_);
  }

  int fd() const { return fd_; }
  bool set_length() const { return ftruncate(fd_, static_cast<off_t>(disk_.bytes())) == 0; }

  bool add(Extent range) {
    if (range.offset >= disk_.bytes()) return false;
    std::vector<uint8_t> bytes(std::min(range.length, disk_.bytes() - range.offset));
    return disk_.read(range.offset, bytes) &&
           pwrite(fd_, bytes.data(), bytes.size(), static_cast<off_t>(range.offset)) == std::ssize(bytes);
  }

 private:
  Disk& disk_;
  int fd_;
};

Extent tail_of(const Disk& disk, uint64_t bytes) {
  return Extent::between(disk.bytes() - std::min(bytes, disk.bytes()), disk.bytes());
}

// The first sector of the extended partition that the boot record at `offset` names.
std::optional<uint64_t> extended_partition_in(Disk& disk, uint64_t offset) {
  constexpr Field<510, 2> kSignature;
  constexpr Octets<446, 64> kEntries;
  constexpr Field<4, 1> kType;
  constexpr Octets<8, 4> kFirstSector;

  const auto record = read_record<512>(disk, offset);
  if (record.get(kSignature) != 0x55aa) return std::nullopt;
  for (Bytes rest = record.get(kEntries); !rest.empty(); rest = rest.subspan(16)) {
    const Record<16> entry(rest);
    const uint8_t type = entry.get(kType);
    if (type == 0x05 || type == 0x0f || type == 0x85) return little_endian(entry, kFirstSector);
  }
  return std::nullopt;
}

// Each logical partition has a boot record of its own, which names the next.
std::vector<Extent> extended_boot_records(Disk& disk) {
  constexpr size_t kMaxRecords = 128;
  std::vector<Extent> records;
  const std::optional<uint64_t> first = extended_partition_in(disk, 0);
  if (!first) return records;
  for (std::optional<uint64_t> next = 0; next && records.size() < kMaxRecords;) {
    const Extent record{(*first + *next) * disk.sector_bytes(), disk.sector_bytes()};
    if (std::find(records.begin(), records.end(), record) != records.end()) break;
    records.push_back(record);
    next = extended_partition_in(disk, record.offset);
  }
  return records;
}

std::string_view probed_value(blkid_probe prober, const char* name) {
  const char* value = nullptr;
  return blkid_probe_lookup_value(prober, name, &value, nullptr) == 0 ? value : "";
}

Probed probe_content(blkid_probe prober) {
  // Nearly every format is made or wiped in its first page.
  Probed content{.headers = {{0, 4 * kKiB}}};
  blkid_probe_set_superblocks_flags(prober, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_LABEL | BLKID_SUBLKS_MAGIC);
  if (blkid_do_safeprobe(prober) != 0) return content;
  content.format = probed_value(prober, "TYPE");
  content.label = probed_value(prober, "LABEL");
  const std::string_view digits = probed_value(prober, "SBMAGIC_OFFSET");
  uint64_t magic = 0;
  std::from_chars(digits.data(), digits.data() + digits.size(), magic);
  const Extent superblock{round_down(magic, 512), 512};
  // The rest of the page may change all the time, as XFS's free space does.
  content.headers = {{0, 512}};
  if (superblock.offset != 0) content.headers.push_back(superblock);
  return content;
}

std::optional<Probed> probe_table(blkid_probe prober, const Disk& disk,
                                  const std::vector<Extent>& boot_records) {
  constexpr uint64_t kUnit = 512;  // libblkid's, whatever the size of a sector
  constexpr uint64_t kGptEntriesBytes = 16 * kKiB;

  blkid_partlist list = blkid_probe_get_partitions(prober);
  blkid_parttable root = list == nullptr ? nullptr : blkid_partlist_get_table(list);
  if (root == nullptr) return std::nullopt;

  const uint64_t sector = disk.sector_bytes();
  Probed table{.format = blkid_parttable_get_type(root), .is_table = true};
  if (table.format == "gpt") {
    table.headers = {{0, 2 * sector + kGptEntriesBytes}, tail_of(disk, kGptEntriesBytes + sector)};
  } else {
    table.headers = {{0, 4 * kKiB}};
    table.headers.insert(table.headers.end(), boot_records.begin(), boot_records.end());
  }
  for (int index = 0; index < blkid_partlist_numof_partitions(list); ++index) {
    blkid_partition partition = blkid_partlist_get_partition(list, index);
    const auto start = static_cast<uint64_t>(blkid_partition_get_start(partition));
    const auto size = static_cast<uint64_t>(blkid_partition_get_size(partition));
    if (blkid_partition_is_extended(partition) || std::max(start, size) > kMaxVolumeBytes / kUnit) continue;
    table.partitions.push_back({blkid_partition_get_partno(partition), {start * kUnit, size * kUnit}});
  }
  return table;
}

}  // namespace

Result<Probed> probe(Disk& disk, ProbeFor wanted) {
  SparseCopy copy(disk);
  const std::unique_ptr<blkid_struct_probe, decltype(&blkid_free_probe)> prober(blkid_new_probe(),
                                                                                blkid_free_probe);
  if (prober == nullptr || !copy.set_length() || blkid_probe_set_device(prober.get(), copy.fd(), 0, 0) != 0)
    return Failure{"libblkid could not be set up"};
  blkid_probe_set_sectorsize(prober.get(), disk.sector_bytes());

  if (!copy.add({0, 256 * kKiB})) return Failure{"its first sectors cannot be read"};
  copy.add(tail_of(disk, 128 * kKiB));  // RAID members, and the GPT's copy
  copy.add({1 * kMiB, 4 * kKiB});       // VMFS has its marks here
  copy.add({2 * kMiB, 4 * kKiB});
  if (const std::optional<Extent> records = first_mft_records(disk)) copy.add(*records);
  const std::vector<Extent> boot_records =
      wanted == ProbeFor::kContent ? std::vector<Extent>{} : extended_boot_records(disk);
  for (const Extent record : boot_records) copy.add(record);

  Probed content = probe_content(prober.get());
  if (wanted == ProbeFor::kContent) return content;
  // Partitions outrank a superblock that an earlier use has left. A boot sector can pass for an empty table.
  std::optional<Probed> table = probe_table(prober.get(), disk, boot_records);
  if (table && (!table->partitions.empty() || content.format.empty())) return std::move(*table);
  return content;
}

}  // namespace splaygate::layout
