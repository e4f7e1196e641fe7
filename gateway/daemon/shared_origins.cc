#include "gateway/daemon/shared_origins.h"

namespace splaygate {
namespace {

struct DiskInUse {
  VolumeStack* volume;
  size_t part;
  uint64_t bytes;
};

}  // namespace

void check_shared_origins(Log& log, std::list<VolumeStack>& volumes,
                          const std::function<bool(const std::string& volume)>& is_starting) {
  const auto doubt = [&](const DiskInUse& disk, const DiskInUse& other) {
    if (disk.bytes == other.bytes && is_starting(disk.volume->settings().name))
      disk.volume->origin()->doubt_part(disk.part, other.volume->settings().name);
  };
  std::map<DiskIdentity, std::vector<DiskInUse>> seen;
  for (VolumeStack& volume : volumes) {
    if (volume.origin() == nullptr) continue;
    const std::vector<origin::Origin::Part> parts = volume.origin()->parts();
    bool warned = false;
    for (size_t i = 0; i < parts.size(); ++i) {
      if (!parts[i].disk) continue;
      const DiskInUse disk{&volume, i, parts[i].disk->bytes};
      std::vector<DiskInUse>& alike = seen[parts[i].disk->identity];
      for (const DiskInUse& other : alike) {
        if (other.volume == &volume || (other.volume->settings().read_only && volume.settings().read_only))
          continue;
        doubt(disk, other);
        doubt(other, disk);
        if (std::exchange(warned, true)) continue;
        log.warning(
            "volumes {} and {}: their origins have the same identity. If they are one disk, each misses the "
            "other's writes; give one volume two LUNs instead",
            other.volume->settings().name, volume.settings().name);
      }
      alike.push_back(disk);
    }
  }
}

}  // namespace splaygate
