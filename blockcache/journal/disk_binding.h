#pragma once

#include "blockcache/journal/volume_log.h"

namespace splaygate::journal {

// Which disk, and which generation of its owner, a volume's records are for. They go to no other.
class DiskBinding : Immovable {
 public:
  // While it is not known nothing is destaged, and a clean volume's changes wait.
  using Generation = std::function<std::optional<uint64_t>()>;

  DiskBinding(VolumeLog& log, const Device& next, Generation generation)
      : log_(log), next_(next), generation_(std::move(generation)) {}

  std::optional<uint64_t> generation() const { return generation_(); }
  bool is_misbound() const;
  // Why, and what the operator can do.
  std::string describe_misbinding() const;
  // Whether the records are held back as being for another disk than `next` has.
  bool doubts_disk() const;
  // Takes the operator's word that they are for that one.
  Task<std::optional<Failure>> rebind(Time deadline);
  // The disk that they may go to now, or null.
  const DiskInfo* target();
  void follow_disk();

 private:
  VolumeLog& log_;
  const Device& next_;
  Generation generation_;
  bool has_logged_ = false;  // the present misbinding
};

}  // namespace splaygate::journal
