#include "tools/splaylayout/formats/lvm.h"

#include <isa-l/crc.h>

#include <algorithm>
#include <optional>

#include "base/text.h"
#include "tools/splaylayout/formats/little_endian.h"
#include "tools/splaylayout/formats/region_disk.h"

namespace splaygate::layout {
namespace {
namespace lvm {

constexpr uint64_t kSector = 512;
constexpr uint64_t kMaxTextBytes = 1 * kMiB;

// The label, in one of the first four sectors. It leads to the physical volume's header in the same sector.
constexpr Octets<0, 8> kLabelMagic;
constexpr Octets<20, 4> kHeaderOffset;
constexpr Octets<0, 32> kId;
constexpr size_t kHeaderBytes = 40;
// Two lists follow that header, each ended by zeros: the data areas, then the metadata areas.
constexpr size_t kAreaBytes = 16;
constexpr Octets<0, 8> kAreaOffset;

// A metadata area's first sector. The rest is a ring of texts.
constexpr Octets<4, 16> kRingMagic;
constexpr Octets<32, 8> kRingBytes;
constexpr Octets<40, 8> kTextOffset;
constexpr Octets<48, 8> kTextBytes;
constexpr Octets<56, 4> kTextChecksum;
constexpr Flag<60, 1> kIsIgnored;

// `name = value`, `name = [values]` or `name { children }`.
struct Setting {
  std::string_view name{};
  std::vector<std::string_view> values{};
  std::vector<Setting> children{};

  // An empty one if there is none.
  const Setting& operator[](std::string_view wanted) const {
    static const Setting none;
    const auto found =
        std::find_if(children.begin(), children.end(), [&](const Setting& s) { return s.name == wanted; });
    return found == children.end() ? none : *found;
  }
  std::string_view text(size_t index = 0) const { return index < values.size() ? values[index] : ""; }
  // The number times `unit`, if a volume can be that large.
  std::optional<uint64_t> bytes(uint64_t unit, size_t index = 0) const {
    const std::optional<uint64_t> count = parse_number(text(index));
    if (!count || unit == 0 || *count > kMaxVolumeBytes / unit) return std::nullopt;
    return *count * unit;
  }
};

class Parser {
 public:
  explicit Parser(std::string_view text) : rest_(text.substr(0, text.find('\0'))) {}

  bool read_children(Setting& parent, int depth = 0) {
    constexpr int kMaxDepth = 8;
    for (std::string_view name = token(); name != (depth == 0 ? "" : "}"); name = token()) {
      Setting& setting = parent.children.emplace_back(Setting{.name = name});
      const std::string_view mark = token();
      const bool is_valid = mark == "{" ? depth < kMaxDepth && read_children(setting, depth + 1)
                                        : mark == "=" && read_values(setting);
      if (!is_valid) return false;
    }
    return true;
  }

 private:
  bool read_values(Setting& setting) {
    std::string_view value = token();
    if (value != "[") return add_value(setting, value);
    for (value = token(); value != "]"; value = token()) {
      if (!add_value(setting, value)) return false;
    }
    return true;
  }

  static bool add_value(Setting& setting, std::string_view value) {
    const bool is_quoted = value.size() >= 2 && value.front() == '"';
    setting.values.push_back(is_quoted ? value.substr(1, value.size() - 2) : value);
    return !value.empty();
  }

  // Empty at the end.
  std::string_view token() {
    constexpr std::string_view kBlanks = " \t\r\n,";
    for (take(rest_.find_first_not_of(kBlanks)); rest_.starts_with('#');
         take(rest_.find_first_not_of(kBlanks)))
      take(rest_.find('\n'));
    if (!rest_.starts_with('"')) return take(std::max<size_t>(rest_.find_first_of(" \t\r\n,#={}[]\""), 1));
    size_t end = 1;
    while (end < rest_.size() && rest_[end] != '"') end += rest_[end] == '\\' ? 2 : 1;
    return take(end + 1);
  }

  std::string_view take(size_t count) {
    const std::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(taken.size());
    return taken;
  }

  std::string_view rest_;
};

// None unless each has one stripe, and starts where the one before ends.
std::vector<LogicalVolume::Segment> linear_segments(const Setting& volume, const Setting& members,
                                                    uint64_t extent_bytes) {
  std::vector<LogicalVolume::Segment> segments;
  uint64_t position = 0;
  for (const Setting& segment : volume.children) {
    if (segment.children.empty()) continue;
    const Setting& stripes = segment["stripes"];
    const Setting& member = members[stripes.text()];
    const std::optional<uint64_t> data_start = member["pe_start"].bytes(kSector);
    const std::optional<uint64_t> offset = stripes.bytes(extent_bytes, 1);
    const std::optional<uint64_t> length = segment["extent_count"].bytes(extent_bytes);
    if (segment["type"].text() != "striped" || stripes.values.size() != 2 || !data_start || !offset ||
        !length || segment["start_extent"].bytes(extent_bytes) != position)
      return {};
    std::string id(member["id"].text().substr(0, 64));
    std::erase(id, '-');
    segments.push_back({std::move(id), {*data_start + *offset, *length}});
    position += *length;
  }
  return segments;
}

Result<VolumeGroup> parse_group(std::string_view text) {
  constexpr size_t kMaxName = 127;
  Setting root;
  if (!Parser(text).read_children(root)) return Failure{"its metadata cannot be parsed"};
  const auto section = std::find_if(root.children.begin(), root.children.end(),
                                    [](const Setting& setting) { return !setting["id"].text().empty(); });
  if (section == root.children.end()) return Failure{"its metadata names no volume group"};

  const Setting& members = (*section)["physical_volumes"];
  const uint64_t extent_bytes = (*section)["extent_size"].bytes(kSector).value_or(0);
  VolumeGroup group{.id = std::string((*section)["id"].text()),
                    .name = std::string(section->name.substr(0, kMaxName)),
                    .sequence = parse_number((*section)["seqno"].text()).value_or(0)};
  for (const Setting& volume : (*section)["logical_volumes"].children) {
    const std::vector<std::string_view>& status = volume["status"].values;
    if (std::find(status.begin(), status.end(), "VISIBLE") == status.end()) continue;
    group.volumes.push_back(
        {std::string(volume.name.substr(0, kMaxName)), linear_segments(volume, members, extent_bytes)});
  }
  return group;
}

Result<VolumeGroup> read_group(Disk& disk, uint64_t area, std::vector<Extent>& headers) {
  constexpr uint32_t kChecksumSeed = 0xf597a6cf;
  const Failure damaged{"its metadata is damaged"};

  headers.push_back({area, kSector});
  const auto ring = read_record<kSector>(disk, area);
  if (text_of(ring.get(kRingMagic)) != " LVM2 x[5A%r0N*>") return damaged;
  const uint64_t ring_bytes = little_endian(ring, kRingBytes);
  const Extent claimed{little_endian(ring, kTextOffset), little_endian(ring, kTextBytes)};
  if (claimed.empty() || ring.get(kIsIgnored)) return VolumeGroup{};
  if (ring_bytes > disk.bytes() || claimed.offset >= ring_bytes) return damaged;
  if (claimed.length > kMaxTextBytes) return Failure{"its metadata is larger than 1 MiB"};

  const Extent first{area + claimed.offset, std::min(claimed.length, ring_bytes - claimed.offset)};
  const Extent wrapped{area + kSector, claimed.length - first.length};
  headers.insert(headers.end(), {first, wrapped});
  std::vector<uint8_t> text(claimed.length);
  if (!disk.read(first.offset, MutableBytes(text).first(first.length)) ||
      !disk.read(wrapped.offset, MutableBytes(text).last(wrapped.length)) ||
      ~crc32_gzip_refl(~kChecksumSeed, text.data(), text.size()) != little_endian(ring, kTextChecksum))
    return damaged;
  return parse_group(text_of(text));
}

PhysicalVolume read_header(Disk& disk, Bytes header) {
  constexpr int kMaxCopies = 2;
  PhysicalVolume volume{.id = std::string(text_of(Record<kHeaderBytes>(header).get(kId)))};
  int lists_ended = 0;
  int copies = 0;
  for (size_t at = kHeaderBytes; at < header.size() && lists_ended < 2 && copies < kMaxCopies;
       at += kAreaBytes) {
    const uint64_t area = little_endian(Record<kAreaBytes>(header.subspan(at)), kAreaOffset);
    if (area == 0) {
      ++lists_ended;
    } else if (lists_ended == 1) {
      ++copies;
      volume.group = read_group(disk, area, volume.headers);
      if (volume.group && !volume.group->id.empty()) break;
    }
  }
  return volume;
}

}  // namespace lvm
}  // namespace

PhysicalVolume read_physical_volume(Disk& disk) {
  for (uint64_t sector = 0; sector < 4; ++sector) {
    const auto label = read_record<lvm::kSector>(disk, sector * lvm::kSector);
    const uint64_t header = little_endian(label, lvm::kHeaderOffset);
    if (text_of(label.get(lvm::kLabelMagic)) == "LABELONE" && header < lvm::kSector)
      return lvm::read_header(disk, label.bytes().subspan(header));
  }
  return {.group = Failure{"its label is damaged"}};
}

}  // namespace splaygate::layout
