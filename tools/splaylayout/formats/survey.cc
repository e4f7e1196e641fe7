#include "tools/splaylayout/formats/survey.h"

#include <algorithm>

#include "tools/splaylayout/formats/ext.h"
#include "tools/splaylayout/formats/lvm.h"
#include "tools/splaylayout/formats/ntfs.h"
#include "tools/splaylayout/formats/probe.h"
#include "tools/splaylayout/formats/xfs.h"

namespace splaygate::layout {
namespace {

FormatReader::Open reader_for(std::string_view format) {
  if (format == "ext2" || format == "ext3" || format == "ext4") return open_ext;
  if (format == "xfs") return open_xfs;
  if (format == "ntfs") return open_ntfs;
  return nullptr;
}

class Surveyor {
 public:
  explicit Surveyor(Disk& disk) : disk_(disk) {}

  std::vector<SurveyedRegion> run() && {
    const Extent whole{0, round_down(disk_.bytes(), disk_.sector_bytes())};
    for (const Probed::Partition& partition : add("disk", "", {whole}, ProbeFor::kTableOrContent)) {
      // As Linux does, cut a partition that reaches past the end.
      const Extent extent = partition.extent.intersect(whole);
      if (is_whole_sectors(extent)) add("partition " + std::to_string(partition.number), "disk", {extent});
    }
    for (const Group& group : groups_) {
      for (const LogicalVolume& volume : group.metadata.volumes) add_logical_volume(group, volume);
    }
    return std::move(regions_);
  }

 private:
  static constexpr size_t kMaxRegions = 256;
  static constexpr size_t kMaxGroups = 16;

  struct Member {
    std::string id;
    size_t region = 0;
  };
  struct Group {
    VolumeGroup metadata;
    size_t region = 0;  // that it was read from
  };

  bool is_whole_sectors(Extent extent) const {
    return !extent.empty() && extent.offset % disk_.sector_bytes() == 0 &&
           extent.length % disk_.sector_bytes() == 0;
  }

  // Returns the partitions in it.
  std::vector<Probed::Partition> add(std::string name, std::string parent, const std::vector<Extent>& extents,
                                     ProbeFor wanted = ProbeFor::kContent) {
    if (regions_.size() == kMaxRegions) {
      regions_.front().region.problem = "only its first " + std::to_string(kMaxRegions) + " regions are read";
      return {};
    }
    RegionDisk disk(disk_, extents);
    SurveyedRegion& found =
        regions_.emplace_back(SurveyedRegion{.region = {.name = std::move(name),
                                                        .parent = std::move(parent),
                                                        .extent = {extents.front().offset, disk.bytes()}},
                                             .extents = extents});
    Result<Probed> probed = probe(disk, wanted);
    if (!probed) {
      found.region.problem = probed.reason();
      disk.place(Extent{0, disk.bytes()}.first(4 * kKiB), found.headers);
      return {};
    }
    found.region.format = probed->format;
    found.region.label = probed->label;
    found.region.is_understood = probed->is_table;
    for (const Extent header : probed->headers) disk.place(header, found.headers);

    if (const FormatReader::Open open = reader_for(probed->format)) {
      auto opened = open_file_system(disk_, extents, open);
      found.region.is_understood = static_cast<bool>(opened);
      if (opened) {
        found.file_system = std::move(*opened);
      } else {
        found.region.problem = opened.reason();
      }
    } else if (probed->format == "LVM2_member" && !has_reached_volumes_) {
      add_member(disk, found);
    }
    return std::move(probed->partitions);
  }

  void add_member(RegionDisk& disk, SurveyedRegion& found) {
    const size_t region = regions_.size() - 1;
    PhysicalVolume member = read_physical_volume(disk);
    for (const Extent header : member.headers) disk.place(header, found.headers);
    members_.push_back({std::move(member.id), region});
    if (!member.group) {
      found.region.problem = member.group.reason();
      return;
    }
    found.region.is_understood = true;
    found.region.label = member.group->name;
    const auto known = std::find_if(groups_.begin(), groups_.end(), [&](const Group& group) {
      return group.metadata.id == member.group->id;
    });
    if (known == groups_.end()) {
      if (groups_.size() < kMaxGroups) groups_.push_back({std::move(*member.group), region});
    } else if (known->metadata.sequence < member.group->sequence) {
      *known = {std::move(*member.group), region};
    }
  }

  void add_logical_volume(const Group& group, const LogicalVolume& volume) {
    has_reached_volumes_ = true;
    const std::string name = group.metadata.name + '/' + volume.name;
    const auto leave_out = [&](const char* why) { regions_[group.region].region.problem = name + why; };
    if (volume.segments.empty()) return leave_out(" is not a linear volume");

    std::vector<Extent> extents;
    std::string parent;
    uint64_t bytes = 0;
    for (const LogicalVolume::Segment& segment : volume.segments) {
      const auto member = std::find_if(members_.begin(), members_.end(), [&](const Member& known) {
        return known.id == segment.physical_volume;
      });
      if (member == members_.end()) return leave_out(" needs another disk");
      const blockcache::Layout::Region& holder = regions_[member->region].region;
      const Extent extent{holder.extent.offset + segment.extent.offset, segment.extent.length};
      bytes += extent.length;
      if (!holder.extent.contains(extent) || !is_whole_sectors(extent) || bytes > disk_.bytes())
        return leave_out(" does not fit its physical volume");
      if (extents.empty()) parent = holder.name;
      extents.push_back(extent);
    }
    add(name, std::move(parent), extents);
  }

  Disk& disk_;
  std::vector<SurveyedRegion> regions_;
  std::vector<Member> members_;
  std::vector<Group> groups_;
  bool has_reached_volumes_ = false;  // a group inside a logical volume is not read
};

}  // namespace

std::vector<SurveyedRegion> survey(Disk& disk) { return Surveyor(disk).run(); }

}  // namespace splaygate::layout
