#include "gateway/origin/layout.h"

#include <fmt/core.h>

#include "base/block/identity.h"
#include "base/hash.h"
#include "base/text.h"

namespace splaygate::origin {
namespace {

using Objection = Proposal::Objection;

constexpr std::string_view kLayoutHeading = "splaygate parts ";
constexpr uint64_t kLayoutVersion = 2;
constexpr uint64_t kMaxLowestAligned = 0x3fff;  // SBC-3, 5.16.2

std::optional<PartPlacement> parse_placement(std::string_view line, uint64_t version) {
  const std::vector<std::string_view> words = split(line, ' ');
  PartPlacement placement;
  if (words.size() != (version == 1 ? 3 : 4) || words[0].size() != 2 * placement.identity.size())
    return std::nullopt;
  for (size_t i = 0; i < placement.identity.size(); ++i) {
    const std::optional<uint64_t> byte = parse_number(words[0].substr(2 * i, 2), 16);
    if (!byte) return std::nullopt;
    placement.identity[i] = static_cast<uint8_t>(*byte);
  }
  const std::optional<uint64_t> bytes = parse_number(words[1]);
  if (!bytes || *bytes > kMaxVolumeBytes || *bytes % 512 != 0 || (words[2] != "0" && words[2] != "1"))
    return std::nullopt;
  const std::optional<TargetLun> target_lun = version == 1 ? 0 : parse_number(words[3], 16);
  if (!target_lun) return std::nullopt;
  placement.target_lun = *target_lun;
  placement.bytes = *bytes;
  placement.vouched = words[2] == "1";
  return placement;
}

// Some targets give all disks one identity. Then only their locations show that they have changed places.
DiskIdentity identity_among(std::span<const PartReport> parts, const PartReport& part) {
  const auto alike = [&](const PartReport& other) { return other.disk.identity == part.disk.identity; };
  if (std::count_if(parts.begin(), parts.end(), alike) == 1) return part.disk.identity;
  return identity_from({"twin", std::string(text_of(part.disk.identity)), lower_case(part.location)});
}

uint64_t usable_bytes(const PartReport& part) {
  return part.configured_bytes != 0 ? part.configured_bytes : part.disk.bytes;
}

uint64_t bytes_in(const PartPlacement& placement, const PartReport& part) {
  return placement.bytes != 0 ? placement.bytes : usable_bytes(part);
}

// Yields the number of parts on record if it is none of them.
size_t place_of(const DiskIdentity& identity, const Layout& recorded) {
  return static_cast<size_t>(std::ranges::find(recorded, identity, &PartPlacement::identity) -
                             recorded.begin());
}

// From the back, since a disk in the place of another must not move a part that has stayed.
Layout lay_out(const Layout& recorded, std::span<const PartReport> parts) {
  Layout layout(parts.size());
  bool later_part_stays = false;
  for (size_t i = parts.size(); i-- > 0;) {
    const PartReport& part = parts[i];
    PartPlacement& placement = layout[i];
    placement = {identity_among(parts, part), usable_bytes(part), !part.look_alike_in.empty(),
                 part.disk.target_lun};
    if (i >= recorded.size()) continue;
    const PartPlacement& old = recorded[i];
    const bool same = old.identity == placement.identity;
    const bool stands_in =
        part.replaces || (later_part_stays && place_of(placement.identity, recorded) == recorded.size());
    if ((same || stands_in) && part.configured_bytes == 0 && old.bytes != 0 &&
        old.bytes % part.disk.sector_bytes == 0)
      placement.bytes = std::min(old.bytes, part.disk.bytes);
    placement.vouched = placement.vouched || (same && old.vouched);
    later_part_stays = later_part_stays || same;
  }
  layout.back().bytes = 0;
  return layout;
}

// What nobody can accept.
std::optional<Objection> find_misfit(const Layout& layout, std::span<const PartReport> parts) {
  const uint32_t sector_bytes = parts.front().disk.sector_bytes;
  uint64_t total = 0;
  for (size_t i = 0; i < parts.size(); ++i) {
    const PartReport& part = parts[i];
    // A large sector that is made of small ones could be torn.
    if (part.disk.sector_bytes != sector_bytes) {
      return Objection{
          i, fmt::format("its sectors have {} bytes, and those of part 1 have {}; they must be alike, "
                         "and 'sector_size' sets a file's",
                         part.disk.sector_bytes, sector_bytes)};
    }
    if (part.configured_bytes > part.disk.bytes)
      return Objection{
          i, fmt::format("it has {} bytes, and its 'size' is {}", part.disk.bytes, part.configured_bytes)};
    if (part.configured_bytes % sector_bytes != 0)
      return Objection{i,
                       fmt::format("its 'size' is not a whole number of sectors of {} bytes", sector_bytes)};
    total += bytes_in(layout[i], part);
    if (total > kMaxVolumeBytes)
      return Objection{i, "it makes the volume larger than " + format_size(kMaxVolumeBytes)};
  }
  return std::nullopt;
}

std::optional<Objection> find_other_disk(const Layout& recorded, const Layout& layout,
                                         std::span<const PartReport> parts) {
  for (size_t i = 0; i < std::min(recorded.size(), layout.size()); ++i) {
    const size_t place = place_of(layout[i].identity, recorded);
    if (place == i && !may_be_same_lun(recorded[i].target_lun, layout[i].target_lun))
      return Objection{i, "it is another target or LUN than it was, so it may be another disk; put that back",
                       true};
    if (place == i || (place == recorded.size() && parts[i].replaces)) continue;
    if (place < recorded.size())
      return Objection{i, fmt::format("it was part {}; put the list back in order", place + 1), true};
    if (parts[i].disk.identity == recorded[i].identity)
      return Objection{i, "another part has its identity now, so it may be another disk; take that part out",
                       true};
    return Objection{i, "it is not the disk that it was; put that back", true};
  }
  if (layout.size() >= recorded.size()) return std::nullopt;
  return Objection{
      layout.size() - 1,
      fmt::format("it is now the last of what were {} parts; put the others back", recorded.size()), true};
}

std::optional<Objection> find_other_size(const Layout& recorded, const Layout& layout) {
  for (size_t i = 0; i + 1 < std::min(recorded.size(), layout.size()); ++i) {
    const size_t place = place_of(layout[i].identity, recorded);
    const bool has_moved = place != i && place < recorded.size();
    if (has_moved || recorded[i].bytes == layout[i].bytes) continue;
    return Objection{
        i,
        fmt::format(
            "it had {} bytes and now has {}, which would move all data behind it; give it its size back",
            recorded[i].bytes, layout[i].bytes),
        true};
  }
  return std::nullopt;
}

// What is in the record has been asked about, or could be told apart then.
std::optional<Objection> find_look_alike(const Layout& recorded, const Layout& layout,
                                         std::span<const PartReport> parts) {
  const auto is_recorded = [&](size_t i) {
    return i < recorded.size() && recorded[i].identity == layout[i].identity;
  };
  const auto objection = [](size_t i, const std::string& other) {
    return Objection{i,
                     fmt::format("it has the identity and size of {}, so the two may be one disk; give each "
                                 "a serial number of its own",
                                 other),
                     true};
  };
  for (size_t i = 0; i < parts.size(); ++i) {
    for (size_t j = 0; j < i; ++j) {
      const bool alike =
          parts[i].disk.identity == parts[j].disk.identity && parts[i].disk.bytes == parts[j].disk.bytes;
      if (alike && !(is_recorded(i) && is_recorded(j))) return objection(i, fmt::format("part {}", j + 1));
    }
    if (!parts[i].look_alike_in.empty() && !(is_recorded(i) && recorded[i].vouched))
      return objection(i, "a disk of volume " + parts[i].look_alike_in);
  }
  return std::nullopt;
}

// They are accepted together, so none may hide behind another.
std::optional<Objection> find_acceptable(const Layout& recorded, const Layout& layout,
                                         std::span<const PartReport> parts) {
  std::optional<Objection> all;
  for (const std::optional<Objection>& found :
       {find_look_alike(recorded, layout, parts), find_other_disk(recorded, layout, parts),
        find_other_size(recorded, layout)}) {
    if (!all) {
      all = found;
    } else if (found) {
      all->text += fmt::format("; also part {}: {}", found->part + 1, found->text);
    }
  }
  return all;
}

// Physical blocks are a hint, which is given only if it holds for every part.
void align(DiskInfo& whole, const Layout& layout, std::span<const PartReport> parts) {
  uint8_t exponent = 0;
  uint64_t lowest_aligned = 0;
  uint64_t start = 0;
  for (size_t i = 0; i < parts.size(); ++i) {
    const DiskInfo& disk = parts[i].disk;
    const uint64_t aligned = start + disk.lowest_aligned_sector;
    if ((aligned - lowest_aligned) % (uint64_t{1} << std::min(exponent, disk.physical_exponent)) != 0) return;
    if (disk.physical_exponent > exponent) {
      exponent = disk.physical_exponent;
      lowest_aligned = aligned % (uint64_t{1} << exponent);
    }
    start += layout[i].bytes / disk.sector_bytes;
  }
  if (lowest_aligned > kMaxLowestAligned) return;
  whole.physical_exponent = exponent;
  whole.lowest_aligned_sector = static_cast<uint16_t>(lowest_aligned);
}

// The identity covers all that decides where a byte lies, so no cache, journal or other node takes data of
// one layout for another's.
DiskInfo whole_of(const Layout& layout, std::span<const PartReport> parts) {
  DiskInfo whole{.sector_bytes = parts.front().disk.sector_bytes, .discard_zeroes = true};
  std::vector<std::string> facts{"concatenation"};
  for (size_t i = 0; i < parts.size(); ++i) {
    const DiskInfo& disk = parts[i].disk;
    whole.bytes += bytes_in(layout[i], parts[i]);
    whole.read_only = whole.read_only || disk.read_only;
    whole.can_discard = whole.can_discard || disk.can_discard;
    whole.discard_zeroes = whole.discard_zeroes && disk.can_discard && disk.discard_zeroes;
    if (disk.can_discard)
      whole.discard_granularity_sectors =
          std::max(whole.discard_granularity_sectors, disk.discard_granularity_sectors);
    facts.emplace_back(text_of(layout[i].identity));
    facts.push_back(std::to_string(layout[i].bytes));
    if (disk.target_lun != 0) whole.target_lun = mix(whole.target_lun + disk.target_lun);
  }
  whole.identity = identity_from(facts);
  align(whole, layout, parts);
  return whole;
}

}  // namespace

std::string layout_text(const Layout& layout) {
  std::string text = fmt::format("{}{}\n", kLayoutHeading, kLayoutVersion);
  for (const PartPlacement& placement : layout)
    text += fmt::format("{} {} {:d} {:016x}\n", hex(placement.identity), placement.bytes, placement.vouched,
                        placement.target_lun);
  return text;
}

Result<Layout> parse_layout(std::string_view text) {
  const Failure damaged{"it is damaged"};
  if (!text.starts_with(kLayoutHeading) || !text.ends_with('\n')) return damaged;
  const std::vector<std::string_view> lines = split(text.substr(0, text.size() - 1), '\n');
  const uint64_t version = parse_number(lines.front().substr(kLayoutHeading.size())).value_or(0);
  if (version == 0) return damaged;
  if (version > kLayoutVersion) return Failure{"it is from a later release of splaygate"};
  Layout layout;
  for (size_t i = 1; i < lines.size(); ++i) {
    const std::optional<PartPlacement> placement = parse_placement(lines[i], version);
    if (!placement || (placement->bytes == 0) != (i + 1 == lines.size())) return damaged;
    layout.push_back(*placement);
  }
  if (layout.empty()) return damaged;
  return layout;
}

Proposal propose(const Layout& recorded, std::span<const PartReport> parts) {
  Layout layout = lay_out(recorded, parts);
  std::optional<Objection> objection = find_misfit(layout, parts);
  if (!objection) objection = find_acceptable(recorded, layout, parts);
  const DiskInfo disk = whole_of(layout, parts);
  return {std::move(layout), disk, std::move(objection)};
}

}  // namespace splaygate::origin
